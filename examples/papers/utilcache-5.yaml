# UtilCache, figure 5: networks.
# utilcache sim -f utilcache-5.yaml
#
# The paper measures 6e6 requests. Our ratios of UtilCache to LCE are below the authors', and we
# have not measured how much each of these differences contributes:
# - The ratio depends on which links draw the high costs, and their draws are not ours.
# - Their LCE-LFU counted each miss three times, as Icarus's perfect LFU does, and ran for fewer requests.
# - Their estimates differ as utilcache-4.yaml says.
#
# Our grd is not the rule in their code. It sees the whole route, pays for no probes, and keeps its
# scores for the whole run, so it comes near the offline greedy. With --beta 1 --rate 12 its scores
# fade within seconds, and it behaves as LRU does.
topology: [Geant2012.graphml, 3257.r0.cch]
policy: [u-lfu, lce-lfu, u-lru, lce-lru, grd]
link-costs: [10, 100, 1000]
contents: 300000
zipf: [0.6, 0.8, 1.0]
cache-ratio: [1%, 5%]
warmup: 3e6
requests: 5e5
runs: 3

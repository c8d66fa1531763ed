# UtilCache, figure 5: networks. The paper measures 6e6 requests.
# utilcache sim -f utilcache-5.yaml
topology: [Geant2012.graphml, 3257.r0.cch]
policy: [u-lfu, lce-lfu, u-lru, lce-lru, grd]
link-costs: [10, 100, 1000]
contents: 300000
zipf: [0.6, 0.8, 1.0]
cache-ratio: [1%, 5%]
warmup: 3e6
requests: 5e5
runs: 3

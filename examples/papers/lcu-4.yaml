# LCU, figure 4: five schemes.
# utilcache sim -f lcu-4.yaml
#
# The demand differs from the paper's as lcu-3.yaml says. Our popcache is our own reading of PopCache:
# it comes a close second here, though the paper found PopCache disappointing.
topology: [Geant2012.graphml, WideJpn.graphml, Garr201201.graphml, 3257.r0.cch]
policy: [lcu, lce-lru, probcache, popcache, hash-routing]
interval: 1000s
zipf: [0.6, 0.8, 1.0, 1.2, 1.4]
contents: 300000
cache-ratio: 1%
rate: 120
warmup: 6e5
requests: 6e5

# LCU, figure 3: the interval over which requests are counted.
# utilcache sim -f lcu-3.yaml
#
# The authors' code drew Zipf over 30,000 classes of ten contents each, while we draw over single
# contents. So the order of the results can be compared with the paper's, but not their values.
topology: [Geant2012.graphml, WideJpn.graphml, Garr201201.graphml, 3257.r0.cch]
policy: lcu
interval: [10s, 30s, 100s, 300s, 1000s, 3000s, 10000s]
zipf: 1.0
contents: 300000
cache-ratio: 1%
rate: 120
warmup: 6e5
requests: 6e5

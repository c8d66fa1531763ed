# UtilCache, figure 4: one cache, where offline-greedy is the optimum.
# utilcache sim -f utilcache-4.yaml
#
# The authors' LFU here simply holds the most popular contents, while ours has to learn them.
# In their code, α was 1, w̄max never fell, and a first request was never cached. We copy none of
# that, here or in figure 5.
topology: single
policy: [offline-greedy, u-lfu, lce-lfu, u-lru, lce-lru]
link-costs: [10, 100, 1000]
contents: 30000
zipf: [0.6, 0.8, 1.0]
cache-ratio: [0.1%, 1%, 10%]
warmup: 1e6
requests: 1e5
runs: 50

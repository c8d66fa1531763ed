# Cache budget, figure 1, on live requests: the caches start empty, and the popular set is swapped halfway.
# utilcache sim -f budget-1b.yaml
#
# The paper has no such figure. Unlike budget-1.yaml, this uses the Topology Zoo's map and never
# cuts the budget.
topology: DeutscheTelekom.graphml
policy: [budget-online, lce-lru]
contents: 100
zipf: 1.2
cache-slots: 3
warmup: 0
requests: 4e5
shift: 2e5
every: 1e4
runs: 10

# Two campuses share a core cache. One origin is near and cheap; the other lies
# behind paid transit, so its content is worth more to keep.
#
#   sudo utilcache lab --topology examples/scenarios/two-origins.yaml --policy lce-lru,utility
nodes:
  - {id: north, role: consumer}
  - {id: south, role: consumer}
  - {id: north-edge, cache: 50}
  - {id: south-edge, cache: 50}
  - {id: core, cache: 200}
  - {id: near, role: producer}
  - {id: far, role: producer}
links:
  - {a: north, b: north-edge, delay: 0.5}
  - {a: south, b: south-edge, delay: 0.5}
  - {a: north-edge, b: core, delay: 2}
  - {a: south-edge, b: core, delay: 3}
  - {a: core, b: near, delay: 5}
  - {a: core, b: far, delay: 40, cost: 200}

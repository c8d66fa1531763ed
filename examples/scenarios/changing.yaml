# One cache before two origins. The cheap origin becomes the costly one. Then the
# other's link fails, and its traffic takes a costlier way round until that is mended.
#
#   utilcache sim --topology examples/scenarios/changing.yaml --contents 3000 --requests 240000 \
#       --policy lce-lru,lce-lfu,utility --every 5000 --report changing.html
nodes:
  - {id: user, role: consumer}
  - {id: edge, cache: 256}
  - {id: transit}
  - {id: east, role: producer}
  - {id: west, role: producer}
links:
  - {a: user, b: edge, delay: 1}
  - {a: edge, b: east, delay: 10}
  - {a: edge, b: west, delay: 100}
  - {a: edge, b: transit, delay: 80, cost: 5000}
  - {a: transit, b: west, delay: 80, cost: 5000}
events:
  - {at: 60000, link: [edge, east], cost: 1000}
  - {at: 120000, link: [edge, west], state: down}
  - {at: 180000, link: [edge, west], state: up}

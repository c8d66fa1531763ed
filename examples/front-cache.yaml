# A front cache for the NFD or ndnd on this host. With no more than the
# interfaces, it is what `utilcache run --interface eth0 --interface eth1` does.
name: gateway
front:
  interfaces: [eth0, eth1]
  ports: [6364] # the forwarder's UDP ports, besides 6363
  cost: rtt # upstream cost is the measured round trip, in microseconds
  local_cost: 200 # and Data produced on this host counts as this many
cache:
  capacity: 65536 # packets
  exclude: [/example/private]
metrics: 127.0.0.1:9363

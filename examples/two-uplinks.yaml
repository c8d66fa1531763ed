# A campus gateway. Content that crossed the satellite link is 50 times as likely
# to be stored as content from the campus, whatever their popularity.
name: campus
cache:
  policy: u-lrumap
  capacity: 65536
estimator:
  alpha: 0.1 # costs here change slowly
  max_age: 1h
faces:
  - name: lan # no remote: everyone in NDN's multicast group
    interface: eth1
  - name: campus
    interface: eth0
    remote: udp4://192.0.2.20
    cost: 10
  - name: satellite # a second face on the same interface
    interface: eth0
    remote: udp4://203.0.113.5
    cost: 500
routes:
  - {prefix: /example/campus, face: campus}
  - {prefix: /, face: satellite}

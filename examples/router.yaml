# An edge router: two faces towards consumers, and a costly link to the producer.
name: edge1
cache:
  policy: utility
  capacity: 4096 # packets
  max_data: 8800 # bytes; larger Data is forwarded, not stored
faces:
  - {name: lan, interface: eth1, remote: "ether://[02:00:00:00:00:01]"}
  - {name: app, interface: eth2, remote: "udp4://192.0.2.9:6363"}
  - {name: wan, interface: eth0, remote: "udp4://198.51.100.7:6363", cost: 100}
routes:
  - {prefix: /video, face: wan}
metrics: 127.0.0.1:9363

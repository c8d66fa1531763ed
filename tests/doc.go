// Package tests checks utilcache from outside. A test starts the binary in a network namespace,
// talks to it over veth, and reads its status and metrics.
//
// The tests in loader run the same programs through BPF_PROG_TEST_RUN, which proves less than it
// seems to: it gives every frame room to grow, and reports as sent a frame that a real veth would lose.
//
// No test touches the machine's own interfaces. Each node has an unnamed namespace and a bpffs of
// its own, and the kernel removes the namespace however the test ends. Run as root, go test builds
// the binary itself, unless $UTILCACHE names a ready one.
//
// # Writing a test
//
//	func TestSecondFetchIsAHit(t *testing.T) {
//		eachTransport(t, func(t *testing.T, over transport) {
//			n, consumer, producer := router(t, over)
//			d := consumer.fetch(producer, "/p/a", 1000, upCost)
//			consumer.hit("/p/a", d)
//			n.expectCount("down", "hit", 1)
//		})
//	}
//
// eachTransport covers Ethernet and UDP, each with and without GRO on the peer. A veth takes frames
// from XDP only if it has GRO on, so this exercises both hooks. A test's node asks for native XDP; the
// setting `datapath.xdp: ""` gives the product's default, which on a veth is TC alone. For another
// shape than router's, call newNode and then its link, peer, route and run. A failed test prints its
// node's configuration, log and status.
//
//   - Compare whole packets. Build them with tlv, interest, data and lp, which do not use package
//     ndn, so that a mistake there cannot hide one in the datapath.
//   - Wait for a packet or a counter, never for a time. A test must pass at the first try on a loaded
//     machine with two cores. Exact times belong in the loader's tests, which control the node's
//     clock, and speed belongs in utilcache bench.
//   - Call t.Parallel, unless the test depends on a rate or on a real forwarder.
//   - Ask package testenv for root, tools and data, so that the test skips or fails as the others do.
//
// # Three sets
//
// Throughout the module, a test file's build tag decides which target runs it:
//
//   - With no tag, make test does.
//   - The tag slow is for make test-slow: tests that need other software, such as packages, NDNts,
//     Slurm or QEMU, and long runs of real nodes.
//   - The tag reproduce is for make reproduce: simulations of millions of requests, which hold the
//     gains that the docs claim. If a test shortens the documented run, its comment says how.
//
// A plain go vet skips the tagged files, but make lint checks them. Package vmtests explains the tag vm.
//
// # Real forwarders and NDNts
//
// Tests with NFD or ndnd skip, even in CI, unless $NFD or $NDND names the binary. They never tune
// a peer's buffers, window or threads, because an operator does not control the peers. They choose only
// a face's kind, MTU and reliability, and turn off the store of the consumer's forwarder. Two forwarders
// lose packets on a plain veth even with no node between them, so a test that counts losses must shape the link.
//
// The scripts in the directory ndnts need Node 18 or later. Their packages are pinned to one
// release because later ones do not resolve together. After editing package.json, run npm install there.
//
// # Data beside the checkout
//
// Some tests read files that are not ours to ship, from the directories captures, icarus, topologies
// and traces in ../shared/data, relative to the module's root. Without ../shared they skip, even in
// CI. If it exists but lacks a file, CI fails.
package tests

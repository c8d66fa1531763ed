/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* Limits, and the layouts that the loader shares. bpf2go makes the Go types from these. */
#pragma once

#include "base.h"

#define MAX_PACKET	8800
#define MAX_FRAME	9216
#define MAX_NAME	512 /* that is stored, */
#define MAX_ROUTED_NAME 2048
#define MAX_PREFIX	256
#define MAX_TOKEN	32
#define MAX_HEADER	72 /* Ethernet, IP and UDP */

#define MAX_NEXT_HOPS 16
#define MAX_FRAGMENTS 64 /* of one packet */

/* Packets are counted at the hooks that decide their fate, which egress does not. */
enum hook {
	HOOK_XDP,
	HOOK_TC,
	HOOKS,
	HOOK_EGRESS = HOOKS
};

/* What became of a packet. */
enum reason {
	CONTINUE, /* not an outcome: the stage found nothing to stop at */
	/* Sent on, or held. */
	HIT,
	FORWARDED,
	DELIVERED,
	NACK_DELIVERED,
	AGGREGATED,
	REASSEMBLING,
	/* Dropped. */
	LOOP,
	HOP_LIMIT_ZERO,
	PENDING_FULL,
	SEND_FAILED,
	/* Left to the host, untouched. */
	NOT_NDN,
	NO_FACE,
	NO_ROUTE,
	FACE_DOWN,
	UNSOLICITED,
	MALFORMED,
	BAD_CHECKSUM,
	OVERSIZED,
	UNSUPPORTED,
	LINK_CONTROL,
	FRAGMENT,
	NACK,
	SCOPE,
	HOP_LIMIT,
	UNLEASED,
	REASONS,
	QUEUED,	       /* not an outcome: the Interest will come again */
	DEFER,	       /* not an outcome: XDP leaves the packet to TC */
	TO_REASSEMBLE, /* nor this: the frame holds a fragment of a packet */
	IN_PARTS,      /* nor this: a hit has yet to be copied out piece by piece */
};

/* The last two are channels, as in NFD: each makes an interface's on-demand faces. */
enum face_kind {
	FACE_ETHER,
	FACE_UDP4,
	FACE_UDP6,
	FACE_OPEN,  /* a front cache's, for whoever the forwarder sends Data */
	FACE_LISTEN /* a router's, for whoever sends an Interest */
};

/* Whether there is an NDN forwarder on the host. */
enum forwarder {
	FORWARDER_UNKNOWN,
	FORWARDER_PRESENT,
	FORWARDER_ABSENT
};

/* Which frames from XDP really leave by an interface. The kernel loses the others in silence. */
enum xdp_xmit {
	XMIT_NONE,
	XMIT_GENERIC,
	XMIT_TX,
	XMIT_REDIRECT
};

/* How a packet that is too large for a frame is fragmented. */
enum frag_mode {
	FRAG_UNKNOWN,
	FRAG_NDNLP,
	FRAG_IP
};

/* The addresses of an arriving frame, in whole words, which compare faster than fields. */
struct face_key {
	u64 link;  /* ifindex << 32 | VLAN << 16 | kind */
	u64 ports; /* as in the UDP header */
	/* As in the IP header, or Ethernet's destination and source; with no source, any sender. */
	u64 addresses[4];
};

/* How frames to a face are made. */
struct address {
	u8 header[MAX_HEADER]; /* what they start with */
	u16 vlan;
	u16 mtu;     /* NDN bytes in a frame; 0 while the face is down */
	u16 ip_sum;  /* of the IPv4 header, less its length and id */
	u16 udp_sum; /* of the pseudo-header and the ports, less the lengths */
	u8 header_len;
	u8 kind;
	u8 group;
	u8 unused[5];
};

/* What is configured for a face. An on-demand face goes by its channel's. */
struct settings {
	u32 ifindex;
	u32 cost;
	u32 max_ulc;	 /* that is believed */
	u32 queue_limit; /* bytes that the interface's qdisc holds; 0 if it has none */
	u16 frame_size;	 /* the most, with all headers */
	u8 xmit;
	u8 rtt;		  /* the RTT is its cost */
	u8 tapped;	  /* the forwarder sees Ethernet frames before TC does */
	u8 wired;	  /* its frames come off a wire, so their checksums are finished */
	u8 has_allowlist; /* of a channel, as are the next two */
	u8 unused;
	u32 idle; /* ms for which a face outlasts its last sign of life */
	u32 max_faces;
};

/* What the host's stack has lately let pass. See face/lease.h. */
struct lease {
	u64 in, out; /* until when packets are taken from the peer, and sent to it */
	u64 asked;   /* when a packet last went up to be judged */
};

/* The loader writes a configured face as far as its settings. The rest is the datapath's. */
struct face {
	struct address address;
	u32 id;
	u32 channel; /* whose settings and counters it has: a configured face's own id, or 0 if free
		      */
	struct settings settings;

	u8 on_demand;
	u8 stale;	   /* its address is to be made anew */
	u8 frag_mode;	   /* in which large Data goes to it */
	u8 mark_due;	   /* see pipeline/follow.h */
	u32 forwarder;	   /* that it is a peer of, behind a front cache */
	u64 seen, expires; /* its last sign of life, and when it has been idle too long */
	struct lease lease;
	u64 served;	/* the last delivery that it had with no PitToken */
	u64 acks_until; /* see pipeline/reliability.h */

	u32 lock; /* held to change an on-demand face's address or generation */
	union {
		u32 count;  /* of a channel: its faces, idle ones included */
		u32 handed; /* of another face: see pipeline/follow.h */
	};
	union {
		u64 full_until;	       /* of a channel: until when a search for room is in vain */
		u64 unreachable_until; /* of a next hop that has drawn an ICMP error */
	};
	struct face_key key;
};

_Static_assert(sizeof(struct face) == 256, "a shift finds a face");

/* What the host's firewall, routes and IPsec do to UDP peers. */
enum host_policy {
	POLICY_NONE,
	POLICY_LEASED,
	POLICY_UNLEASABLE /* a rule, such as a rate limit, judges one peer's packets differently */
};

struct face_table {
	u32 version; /* changes whenever a key leads to another face */
	u32 hand;    /* where the search for a free slot goes on */
	u32 policy;
	u32 unused;
	u64 heartbeat;	  /* when the agent last vouched for the policy */
	u64 routes_until; /* when a followed forwarder's routes lapse */
	u64 padding[4];
	struct face faces[1]; /* the loader adds the rest */
};

struct fib_key {
	u32 bits;
	u8 name[MAX_PREFIX];
};

enum strategy {
	STRATEGY_BEST_ROUTE,
	STRATEGY_MULTICAST
};

/* With no next hops, a route leaves its prefix to the host. */
struct route {
	u16 hops[MAX_NEXT_HOPS]; /* faces, the best first, up to a 0 */
	u8 strategy;
	u8 unused[7];
};

/* The datapath reads only the route. The rest, for `route list`, fills what a trie's node is
 * rounded up by. */
struct fib_entry {
	struct route route;
	u32 costs[MAX_NEXT_HOPS];
	u8 note[96];
};

/* A destination. */
struct path_key {
	u32 bits;
	u32 ifindex;
	u32 family; /* a face_kind */
	u8 address[16];
};

/* Why an Interest went on as a miss though its Data is stored. */
enum bypass {
	BYPASS_NOT,
	BYPASS_PACED,
	BYPASS_QUEUE,
	BYPASS_TAPPED,
	BYPASS_LEASE,
	BYPASS_PROBE,
	BYPASSES,
	WAITING /* not a bypass: it will come again */
};

/* The tables that count what they had no room for. */
enum table {
	TABLE_FACES,
	TABLE_REASSEMBLY,
	TABLE_DEAD_NONCES,
	TABLE_ROUND_TRIPS,
	TABLE_HOST_INTERESTS,
	TABLE_PEER_INTERESTS,
	TABLE_ARRIVALS,
	TABLE_ARRIVAL_COSTS,
	TABLE_FIRST_SEEN,
	TABLE_NO_CACHE,
	TABLE_RECENT_HITS,
	TABLES
};

/* What the policy's gate made of a request. Each is a bit, so that counting takes no branch. */
enum request {
	UNGATED,
	EFFECTIVE,
	NONEFFECTIVE
};

struct counters {
	u64 interests_sent;
	u64 data_sent; /* hits aside */
	u64 nacks_sent;
	u64 cost_paid;		     /* the face's cost, for each Data that it brought */
	u64 cost_saved;		     /* the stored Data's ULC, for each hit on this face */
	u64 bytes_served;	     /* and its length */
	u64 effective, noneffective; /* hits on this face, and misses whose Data it brought */
	u64 cost_probed;	     /* the ULC of Data that came for probes */
	u64 admitted;		     /* Data from this face that was stored */
	u64 not_admitted;
	u64 samples_lost; /* to a full ring */
	u64 ulc_over_limit;
	u64 marked; /* hits that left with a congestion mark */
	u64 bypassed[BYPASSES];
	u64 overflows[TABLES]; /* of the whole node, under face 0, as are the next two */
	u64 evictions;	       /* from sets */
	u64 lrumap_inserts;    /* of new names: the map does not tell of its evictions */
	u64 packets[HOOKS][REASONS];
};

/* Single words that change while the node runs. */
enum setting {
	SETTING_MAX_COST,	 /* w̄max */
	SETTING_TRACE,		 /* until << TRACE_SHIFT | one packet in so many is an event */
	SETTING_PREFIX_UNTIL,	 /* when the last CanBePrefix Interest expires */
	SETTING_EVENTS_LOST,	 /* to a full ring */
	SETTING_FRAG_MODE,	 /* in which the forwarder last sent large Data over UDP */
	SETTING_HOST_UNTIL,	 /* when the last Interest that the host sent expires */
	SETTING_CLOCK,		 /* the time, for a node with config.test_clock */
	SETTING_FIRST_FORWARDER, /* see pipeline/host.h */
	SETTING_PROBE_CLOCK,	 /* era << 32 | ticks; see store/probes.h */
	SETTING_WAIT_QUEUE,	 /* its ifindex, or 0; see tx/wait.h */
	SETTINGS,
};

#define TRACE_SHIFT 24

struct sample {
	u64 content;
	u32 ulc;
	u32 probe; /* one was sent, and this is the ULC that its content is stored with */
};

/* A decision. The frame follows, and then the rest of its name if that lies further on. */
struct event {
	u64 time;      /* CLOCK_MONOTONIC */
	u16 frame_len; /* 0 if reassembly took its place */
	u16 name, name_len;
	u16 vlan;
	u8 hook;
	u8 reason;
	u8 face;
	u8 out;
	u8 type;
	u8 face_high, out_high; /* the second bytes of those two numbers */
	u8 request;
	u64 ewma; /* the name's w̄, or 0 */
	u32 ulc;  /* with the face's cost; of a hit, what its Data came with */
	u32 has_ulc;
};

/* The sums of a body's equal parts, of which there are as many as frames of PART bytes. */
#define PART 1400
struct part_sums {
	u16 of[(MAX_PACKET + PART - 1) / PART];
};

/* A stored Data packet. The loader adds the room for its bytes. */
struct entry {
	u64 version; /* tells this entry from any other that used the same memory */
	u64 fresh_until;
	u32 cost; /* the ULC that it came with */
	u16 len;
	u16 sum;       /* its share of a UDP checksum, or 0 if not worked out */
	u16 name_len;  /* of the name that it is stored under */
	u8 name;       /* offset in data */
	u8 by_prefix;  /* bit 0: that name is a proper prefix of its own; see store/probes.h */
	u32 forwarder; /* only its peers get the Data */
	struct part_sums parts; /* if it has a sum, and more than one part */
	u16 flat;		/* in blocks: the bytes of it that lie in one piece from here */
	u8 data[];
};

/* What makes a request count: every one does, or a coin that comes up with probability w̄/w̄max. */
enum gate {
	GATE_ALWAYS,
	GATE_COIN
};

/* Where the running kernel keeps what leads from an skb to its qdisc's backlog. */
struct offsets {
	u32 skb_dev;
	u32 dev_queues, dev_queue_count;
	u32 queue_size, queue_qdisc; /* the size is 0 if none of this is known */
	u32 qdisc_backlog, qdisc_bytes;
};

/* And what leads from a device to the queues that XPS gives a CPU. All are 0 if it has no XPS. */
struct xps_offsets {
	u32 dev_maps;
	u32 maps_classes, maps_by_cpu;
	u32 map_len, map_queues;
};

/* What XDP does for an Interest that misses and for its Data, in the order that bench adds them. */
enum stage {
	STAGE_PARSE,
	STAGE_LOOKUP,
	STAGE_PIT,
	STAGE_ULC,
	STAGE_ADMIT,
	STAGE_STORE
};

/* Fixed at load time, so that the verifier drops the code that a node does not use. */
struct config {
	u64 hash_key[MAX_NAME / 8 + 2];
	u32 capacity;
	u32 sets, ways, wider_sets; /* capacity is sets * ways + wider_sets */
	u32 max_data;
	u32 inline_data; /* the bytes of a Data that its entry holds */
	u32 pit_buckets;
	u32 assembly_rows;
	u32 face_mask; /* the face table's size, less one */
	u32 local_cost;
	u32 ulc_type;
	u32 hz;
	u8 gate;
	u8 rank;   /* see policy/policy.h */
	u8 router; /* there are routes */
	u8 front;  /* what the host sends is stored */
	u8 forwarder;
	u8 excludes;
	u8 has_udp;
	u8 weak_memory;		 /* the CPU may reorder loads, or stores */
	u8 ports[(1 << 16) / 8]; /* a bit for each UDP port that carries NDN */
	struct offsets offsets;
	u32 paced;
	u8 watching; /* the egress hook is attached, as it is for any host that may have a forwarder
		      */
	u8 test_clock;
	u8 listens;	     /* there is a listening face */
	u8 leases;	     /* the host's policy is honoured */
	u32 cost_rows;	     /* 0 if w̄ is in the hash map */
	u32 ghost_rows;	     /* for each set; a power of two */
	u8 test_full_parser; /* no packet is read in place */
	u32 lossy_rows[TABLES];
	u32 on_demand; /* the slots in it for on-demand faces */
	u32 spill;     /* buckets in which Interests for one name can wait */
	u32 shards;    /* 0 unless the store is in blocks; see store/blocks.h */
	u32 shard_sets, shard_blocks, shard_size;
	u32 shard_room; /* the bytes that a shard's entries may hold */
	u32 own_bytes; /* an experiment counts a Data as its length less overhead, not its blocks */
	u32 overhead;
	u32 per_byte; /* a cost is for each byte of a Data, not for each Data */
	u32 unit;     /* the bytes for which w̄ stands as it is */
	u32 follows;  /* a front cache's routes are its forwarder's; see pipeline/follow.h */
	struct xps_offsets xps;
};

/* Puts types that no map names into BTF, where bpf2go finds them. */
struct exported {
	enum hook hook;
	enum reason reason;
	enum face_kind kind;
	enum forwarder forwarder;
	enum gate gate;
	enum stage stage;
	enum setting setting;
	enum bypass bypass;
	enum table table;
	enum request request;
	enum host_policy policy;
	enum strategy strategy;
	enum frag_mode frag_mode;
	struct sample sample;
	struct event event;
	struct entry entry;
} *const exported __attribute__((unused));

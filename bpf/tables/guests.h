/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * Guests: the neighbours that a listening face has taken in. They share its number and its
 * counters, and an id tells them apart. The id is a place in an array and a count of that place's
 * tenants, so what waited for one guest never reaches the next. A place is free once it is old.
 *
 * Only a newcomer takes the door's lock. A reader checks the id after it has read the rest.
 */
#pragma once

#include "../rx/reassembly.h"
#include "faces.h"

#define MAX_GUESTS 16384 /* of all listening faces */
#define DOOR_SPINS 65536
#define NDN_PORT   bpf_htons(6363)
#define NDN_GROUP  0xaa17005e0001 /* Ethernet's, as a word */
#define GUEST_HOPS 64

struct guest {
	struct face_key key;
	u64 mac;
	u64 seen, until;
	u64 served; /* the last delivery that it had with no token */
	u32 id;	    /* 0 while the place changes hands */
	u32 face;
};

struct door {
	u64 lock;
	u32 used;		/* no place from here on has had a guest */
	u32 count, place;	/* of a search: the face's guests, and the first free place */
	u64 full_at[MAX_FACES]; /* so that a crowd costs one search a tick */
};

/* The loader sizes all but the door. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct guest);
} guests SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 1);
	__type(key, struct face_key);
	__type(value, u32);
} guest_places SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, u32);
	__type(value, struct door);
} door SEC(".maps");

/* Both have a listening face's number in the place of an ifindex. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct path_key);
	__type(value, u32);
} allowed SEC(".maps"), own_addresses SEC(".maps");

INLINE bool is_listening(const struct face *face)
{
	return config.listens && face->kind == FACE_LISTEN;
}

/* On Ethernet a guest is the same whether it writes to the host or to NDN's group. */
INLINE struct face_key guest_key(const struct rx *rx)
{
	struct face_key key = rx->key;

	if (!rx->udp)
		key.addresses[0] = 0;
	return key;
}

INLINE u64 mac_at(const u8 *bytes)
{
	return first_bytes(WORD(u64, bytes), 6);
}

INLINE bool is_for_our_mac(const struct rx *rx)
{
	u64 to = mac_at(rx->frame.bytes);

	return to == mac_at(face_at(rx->face)->header + 6) || (!rx->udp && to == NDN_GROUP);
}

INLINE struct guest *guest_with(const struct face_key *key)
{
	u32 *place = bpf_map_lookup_elem(&guest_places, key);

	return place ? array_at(&guests, *place) : NULL;
}

INLINE bool stays(const struct guest *guest, const struct rx *rx)
{
	return guest->face == rx->face && guest->until > rx->now;
}

INLINE void renew(struct guest *guest, const struct rx *rx)
{
	if (guest->seen != rx->now)
		guest->seen = rx->now;
	if (guest->until != rx->now + jiffies(face_at(rx->face)->idle) + 1)
		guest->until = rx->now + jiffies(face_at(rx->face)->idle) + 1;
}

/* Returns the sender's id, or 0. One that has moved to another MAC address must knock again. */
STAGE u32 find_guest(const struct rx *rx)
{
	struct face_key key;
	struct guest *guest;
	u32 id;

	if (!rx || !is_for_our_mac(rx))
		return 0;
	key = guest_key(rx);
	guest = guest_with(&key);
	if (!guest)
		return 0;
	id = READ_ONCE(guest->id);
	fence();
	if (keys_differ(&guest->key, &key) || !stays(guest, rx) ||
	    guest->mac != mac_at(rx->frame.bytes + 6))
		return 0;
	fence();
	if (READ_ONCE(guest->id) != id)
		return 0;
	renew(guest, rx);
	return id;
}

/* Whether a frame is for this host, from a sender that is allowed and that can be answered. */
STAGE int is_welcome(const struct rx *rx)
{
	struct path_key from = { 8 * (sizeof(from) - sizeof(from.bits)) }, to;

	if (!rx || !is_for_our_mac(rx) || rx->frame.bytes[6] & 1)
		return false;
	if (!rx->udp)
		return !face_at(rx->face)->choosy;
	if (rx->key.ports >> 16 != NDN_PORT || !(u16)rx->key.ports)
		return false;
	from.ifindex = rx->face;
	from.family = (u16)rx->key.link;
	to = from;
	if (from.family == FACE_UDP4) {
		WORD(u32, from.address) = rx->key.addresses[0];
		WORD(u32, to.address) = rx->key.addresses[0] >> 32;
		if (!from.address[0] || from.address[0] == 127 || from.address[0] >= 224)
			return false;
	} else {
		__builtin_memcpy(from.address, rx->key.addresses, 16);
		__builtin_memcpy(to.address, rx->key.addresses + 2, 16);
		if (!rx->key.addresses[0] || from.address[0] == 0xff)
			return false;
	}
	return bpf_map_lookup_elem(&own_addresses, &to) &&
	       (!face_at(rx->face)->choosy || bpf_map_lookup_elem(&allowed, &from));
}

struct census {
	const struct rx *rx;
	struct door *door;
};

static long count_guest(u32 place, struct census *c)
{
	struct guest *guest = array_at(&guests, place);

	if (!guest)
		return 1;
	c->door->count += stays(guest, c->rx);
	if (guest->until <= c->rx->now && place < c->door->place)
		c->door->place = place;
	return 0;
}

/* With the door locked: whether the face may have one more guest, who then gets door->place. */
STAGE int find_place(struct door *d, const struct rx *rx)
{
	u64 *full_at;

	if (!d || !rx)
		return false;
	full_at = &d->full_at[masked(rx->face, MAX_FACES - 1)];
	if (*full_at > rx->now)
		return false;
	d->count = 0;
	d->place = d->used;
	bpf_loop(d->used, count_guest, &(struct census){ rx, d }, 0);
	if (d->count < face_at(rx->face)->max_guests && d->place < MAX_GUESTS)
		return true;
	*full_at = rx->now + 1;
	return false;
}

/* With the door locked. One that returns before its place is taken is the guest that it was. */
STAGE u32 lodge(struct door *d, const struct rx *rx)
{
	struct face_key key;
	struct guest *guest;
	u32 id, place;

	if (!d || !rx)
		return 0;
	key = guest_key(rx);
	guest = guest_with(&key);
	if (!(guest && stays(guest, rx)) && !find_place(d, rx))
		return 0;
	if (guest) {
		id = guest->id;
	} else {
		place = d->place;
		guest = array_at(&guests, place);
		if (!guest)
			return 0;
		id = (guest->id ?: place) + MAX_GUESTS ?: MAX_GUESTS;
		bpf_map_delete_elem(&guest_places, &guest->key);
		if (bpf_map_update_elem(&guest_places, &key, &place, BPF_ANY)) {
			guest->key.link = guest->face = 0;
			return 0;
		}
		d->used = max(d->used, place + 1);
		WRITE_ONCE(guest->id, 0);
		fence();
		guest->key = key;
	}
	guest->mac = mac_at(rx->frame.bytes + 6);
	guest->face = rx->face;
	renew(guest, rx);
	fence();
	WRITE_ONCE(guest->id, id);
	return id;
}

/* Makes the sender a guest, and returns its id, or 0 if there is no room. */
STAGE u32 admit_guest(const struct rx *rx)
{
	struct door *d = array_at(&door, 0);
	struct locking locking = {};
	u32 id;

	if (!d || !rx)
		return 0;
	locking.lock = &d->lock;
	bpf_loop(DOOR_SPINS, lock_row, &locking, 0);
	if (!locking.held)
		return 0;
	id = lodge(d, rx);
	fence();
	WRITE_ONCE(d->lock, 0);
	return id;
}

/* The path may be narrower than the interface, and then a router is to cut, not drop. */
INLINE void address_over_ip4(struct face *face, const struct face_key *key)
{
	struct ip4 *ip = (void *)face->header + ETH_HEADER;

	WORD(u16, face->header + ETH_TYPE) = TYPE_IP4;
	*ip = (struct ip4){ .version_len = 0x45,
			    .ttl = GUEST_HOPS,
			    .protocol = PROTO_UDP,
			    .source = key->addresses[0] >> 32,
			    .destination = key->addresses[0] };
	face->ip_sum = fold(words_sum(ip, sizeof(*ip)));
	*(struct udp *)(ip + 1) = (struct udp){ key->ports >> 16, key->ports };
	face->header_len = ETH_HEADER + sizeof(*ip) + sizeof(struct udp);
}

INLINE void address_over_ip6(struct face *face, const struct face_key *key)
{
	struct ip6 *ip = (void *)face->header + ETH_HEADER;

	WORD(u16, face->header + ETH_TYPE) = TYPE_IP6;
	*ip = (struct ip6){ .version = 0x60, .next = PROTO_UDP, .hops = GUEST_HOPS };
	copy_words(ip->source, key->addresses + 2, 16);
	copy_words(ip->destination, key->addresses, 16);
	*(struct udp *)(ip + 1) = (struct udp){ key->ports >> 16, key->ports };
	face->header_len = ETH_HEADER + sizeof(*ip) + sizeof(struct udp);
}

/* Makes as much of a guest's face as sending needs, unless the guest is gone. */
STAGE int guest_face(struct face *face, u32 listening, u32 id)
{
	const struct guest *guest = array_at(&guests, id % MAX_GUESTS);
	const struct face *host = face_at(listening);

	if (!face || !guest || !id || READ_ONCE(guest->id) != id || guest->face != listening)
		return false;
	fence();
	copy_words(face->header, host->header, 16);
	WORD(u32, face->header) = guest->mac;
	WORD(u16, face->header + 4) = guest->mac >> 32;
	face->kind = guest->key.link;
	face->header_len = ETH_HEADER;
	if (face->kind == FACE_UDP4)
		address_over_ip4(face, &guest->key);
	else if (face->kind == FACE_UDP6)
		address_over_ip6(face, &guest->key);
	face->udp_sum =
		fold(words_sum(guest->key.addresses, 32) + guest->key.ports + bpf_htons(PROTO_UDP));
	face->mtu = min(host->frame_size - face->header_len, MAX_PACKET);
	face->vlan = face->form = 0;
	fence();
	return READ_ONCE(guest->id) == id;
}

/* Whether a guest is yet to have a delivery. */
STAGE int first_for_guest(u32 id, u64 delivery)
{
	struct guest *guest = array_at(&guests, id % MAX_GUESTS);

	if (!guest || guest->id != id || guest->served == delivery)
		return false;
	guest->served = delivery;
	return true;
}

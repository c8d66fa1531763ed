/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * On-demand faces, which the datapath makes by itself. One that has been idle too long keeps its
 * slot, and so can return as the face that it was, until the search for a free slot comes by.
 *
 * Nobody waits for a slot's lock. A sender takes none, and checks the id once it has read the rest.
 */
#pragma once

#include "../core/counters.h"
#include "address.h"

#define NDN_PORT  bpf_htons(6363)
#define NDN_GROUP 0xaa17005e0001 /* Ethernet's, as a word */
#define FULL_MS	  100		 /* so that a crowd costs one search in this time */

/* Both have a channel's id in the place of an ifindex. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 1);
	__type(key, struct path_key);
	__type(value, u32);
} allowed SEC(".maps"), own_addresses SEC(".maps");

/* A sender that a router's channel has yet to give a face. */
INLINE bool is_new_sender(const struct rx *rx)
{
	return config.listens && is_channel(face_at(rx->face));
}

/*
 * A router's peer is the same whether it writes to the host or to NDN's group. To a forwarder the
 * group is one peer, whoever in it asks.
 */
INLINE struct face_key on_demand_key(const struct rx *rx)
{
	struct face_key key = rx->key;

	if (!rx->udp && config.listens)
		key.addresses[0] = 0;
	else if (!rx->udp && key.addresses[0] & 1)
		key.addresses[1] = 0;
	return key;
}

INLINE u64 mac_at(const u8 *bytes)
{
	return first_bytes(WORD(u64, bytes), 6);
}

INLINE bool is_for_our_mac(const struct rx *rx, const struct face *face)
{
	u64 to = mac_at(rx->frame.bytes);

	return to == mac_at(face->address.header + 6) || (!rx->udp && to == NDN_GROUP);
}

/* Whether a frame is for this host, from a sender that is allowed and that can be answered. */
STAGE int is_acceptable(const struct rx *rx)
{
	bool anyone;
	u8 first;

	if (!rx || !is_for_our_mac(rx, face_at(rx->face)) || rx->frame.bytes[6] & 1)
		return false;
	anyone = !face_at(rx->face)->settings.has_allowlist;
	if (!rx->udp)
		return anyone;
	first = rx->key.addresses[0];
	if (rx->key.ports >> 16 != NDN_PORT || !(u16)rx->key.ports ||
	    ((u16)rx->key.link == FACE_UDP4 ? !first || first == 127 || first >= 224 :
					      !rx->key.addresses[0] || first == 0xff))
		return false;
	return find_address(&own_addresses, rx->face, rx, true) &&
	       (anyone || find_address(&allowed, rx->face, rx, false));
}

/* It writes only once a tick, so that CPUs keep the face in their caches. */
INLINE void keep_alive(struct face *face, u32 idle, u64 now)
{
	if (face->seen == now && face->expires > now)
		return;
	face->seen = now;
	face->expires = max(face->expires, now + jiffies(idle) + 1);
}

/*
 * Checks the face that a frame's key has led to. The sender of one that is idle or out of date has
 * only the channel; so has one that has moved to another MAC address.
 */
STAGE int check_on_demand(struct rx *rx)
{
	struct face *face;
	u32 channel;

	if (!rx)
		return 0;
	face = face_at(rx->face);
	if (face->on_demand) {
		channel = READ_ONCE(face->channel);
		fence();
		if (READ_ONCE(face->id) != rx->face)
			rx->face = 0;
		else if (face->expires <= rx->now || face->stale ||
			 (config.listens &&
			  (!is_for_our_mac(rx, face) ||
			   mac_at(face->address.header) != mac_at(rx->frame.bytes + 6))))
			rx->face = channel;
		else if (config.listens && rx->hook != HOOK_EGRESS)
			keep_alive(face, face_at(channel)->settings.idle, rx->now);
	}
	if (is_new_sender(rx) && !is_acceptable(rx))
		rx->face = 0;
	return 0;
}

/* With the slot locked, and its key gone. */
INLINE void free_slot(struct face *face)
{
	u32 id = face->id + GENERATION;

	__sync_fetch_and_add(&face_at(face->channel)->count, -1);
	WRITE_ONCE(face->id, id < GENERATION ? id + GENERATION : id);
	face->channel = 0;
	fence();
}

struct slot_search {
	struct face *channel;
	u64 now;
	u64 soonest; /* that a face expires */
	long id;
};

/* Frees the next slot if its face is idle. If the channel may have it, it stays locked. */
static long try_slot(u32 step, struct slot_search *s)
{
	u32 index = GENERATION - 1 - face_table.hand++ % config.on_demand;
	struct face *face = face_at(index);

	if (face->channel && face->expires > s->now) {
		s->soonest = min(s->soonest, face->expires);
		return 0;
	}
	if (!try_lock(&face->lock))
		return 0;
	if (face->channel && face->expires <= s->now) {
		bpf_map_delete_elem(&face_ids, &face->key);
		__sync_fetch_and_add(&face_table.version, 1);
		free_slot(face);
	}
	if (!face->channel) {
		if (__sync_fetch_and_add(&s->channel->count, 1) < s->channel->settings.max_faces) {
			s->id = face->id ?: GENERATION | index;
			return 1;
		}
		__sync_fetch_and_add(&s->channel->count, -1);
	}
	unlock(&face->lock);
	return 0;
}

/* Returns the id of a slot, which is locked, clear and counted as the channel's; or 0. */
STAGE u32 take_slot(u32 channel, u64 now)
{
	struct slot_search search = { face_at(channel), now, now + jiffies(FULL_MS) };
	struct face *face;

	/* Linux 6.12 drops the callback of a loop that never runs, and then fails to find it. */
	if (!config.on_demand || search.channel->full_until > now)
		return 0;
	bpf_loop(config.on_demand, try_slot, &search, 0);
	if (!search.id) {
		search.channel->full_until = search.soonest;
		return 0;
	}
	face = face_at(search.id);
	__builtin_memset(&face->on_demand, 0,
			 offsetof(struct face, lock) - offsetof(struct face, on_demand));
	face->on_demand = true;
	face->id = search.id;
	face->channel = channel;
	return search.id;
}

/* The face that the sender has or had, even if it is idle. */
STAGE u32 former_face(const struct rx *rx)
{
	struct face_key key;
	u32 *id;

	if (!rx)
		return 0;
	key = on_demand_key(rx);
	id = bpf_map_lookup_elem(&face_ids, &key);
	return id && *id >= GENERATION ? *id : 0;
}

INLINE void fill_face(struct face *face, const struct address *address, u32 forwarder, u64 now)
{
	copy_words(&face->address, address, sizeof(*address));
	face->forwarder = forwarder;
	fence();
	face->stale = false;
	keep_alive(face, face_at(face->channel)->settings.idle, now);
}

/* Gives the sender a face with an address, and returns its id, or 0 if there is no room. */
STAGE u32 open_face(const struct address *address, const struct rx *rx, u32 forwarder)
{
	u32 id = former_face(rx);
	struct face *face = face_at(id);
	bool added;

	if (!address || !rx)
		return 0;
	if (id) {
		if (!try_lock(&face->lock))
			return id;
		if (face->id == id)
			fill_face(face, address, forwarder, rx->now);
		unlock(&face->lock);
		return id;
	}
	id = take_slot(channel_of(rx->face), rx->now);
	if (!id)
		return count_overflow(TABLE_FACES);
	face = face_at(id);
	face->key = on_demand_key(rx);
	fill_face(face, address, forwarder, rx->now);
	added = !bpf_map_update_elem(&face_ids, &face->key, &id, BPF_NOEXIST);
	if (added)
		__sync_fetch_and_add(&face_table.version, 1);
	else
		free_slot(face); /* another CPU came first */
	unlock(&face->lock);
	return added ? id : former_face(rx);
}

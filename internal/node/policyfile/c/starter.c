/*
 * A cache policy for utilcache: give this file to run, lab or bench with --policy-file.
 *
 * It is C for BPF, so it has no floating point and no C library, and its loops must be bounded.
 * It may have static variables, and call random_u32(). A content has:
 *
 *   id        32 bits of its name's hash
 *   size      in bytes
 *   cost      its mean upstream cost when its Data came, in 256ths; max_cost is the node's highest
 *   requests  that have counted since it was stored; 0 for a newcomer
 *   idle      requests to its set since the last of those
 *   own[2]    two u64 of yours, which start at 0
 *   now       the time, in milliseconds
 *   evicted   the rank of its set's last victim
 */

/*
 * Called for each request: a hit, or the Data of a miss. It says whether the request counts, and
 * may write c->own. A newcomer is stored if its request counts.
 */
bool gate(struct content *c)
{
	return c->cost > 0;
}

/* Called for residents when room is needed. The least is evicted. */
u64 rank(const struct content *c)
{
	return c->cost * c->requests * 256 / (c->idle + 1);
}

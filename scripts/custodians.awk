# Turns a Topology Zoo GraphML file into the Greedy Caching paper's scenario: nodes
# of degree 1 consume, those of highest degree are custodians, and the rest cache.
# Usage: awk -v custodians=N -v slots=N -f custodians.awk FILE

function attribute(name) {
	if (!match($0, name "=\"[^\"]*\"")) return ""
	return substr($0, RSTART + length(name) + 2, RLENGTH - length(name) - 3)
}

BEGIN { RS = "<" }

$1 == "node" { node[++nodes] = attribute("id") }

$1 == "edge" {
	a = attribute("source"); b = attribute("target")
	if (a == b || (a, b) in linked) next
	linked[a, b]; linked[b, a]; degree[a]++; degree[b]++
	links = links sprintf("  - {a: \"%s\", b: \"%s\"}\n", a, b)
}

END {
	if (links == "") {
		print FILENAME ": found no GraphML edges" >"/dev/stderr"
		exit 1
	}
	print "nodes:"
	for (k = 1; k <= custodians; k++) {
		best = ""
		for (i = 1; i <= nodes; i++)
			if (!(node[i] in custodian) && (best == "" || degree[node[i]] > degree[best])) best = node[i]
		custodian[best]
		# A custodian also forwards, so its contents stand behind a link of their own.
		printf "  - {id: \"%s-producer\", role: producer}\n", best
		links = links sprintf("  - {a: \"%s\", b: \"%s-producer\", delay: 34}\n", best, best)
	}
	for (i = 1; i <= nodes; i++)
		printf "  - {id: \"%s\", %s}\n", node[i], degree[node[i]] == 1 ? "role: consumer" : "cache: " (node[i] in custodian ? 0 : slots)
	printf "links:\n%s", links
}

package topology

import (
	"regexp"
	"slices"
	"strings"
)

type reader func(d *draft, text string)

type format struct {
	extensions []string
	mark       *regexp.Regexp // tells the format where the extension does not
	read       reader
}

// The first mark that matches wins. BRITE's "Nodes:" would pass for a scenario's.
var formats = []format{
	{[]string{".graphml"}, regexp.MustCompile(`(?i)<graphml`), readGraphML},
	{[]string{".gml"}, gmlStart, readGML},
	{[]string{".conf"}, regexp.MustCompile(`(?im)^\s*\[\s*(nodes|stations)\s*\]`), readMiniNDN},
	{[]string{".brite"}, regexp.MustCompile(`(?im)^\s*nodes[\s;]*:[\s;]*\([\s;]*\d`), readBRITE},
	{[]string{".yaml", ".yml"}, nil, readNative},
	{[]string{".json"}, regexp.MustCompile(`(?im)\A\s*\{\s*"|^links:|(^|[{,])\s*"?nodes"?\s*:`), readScenarioOrNodeLink},
	{nil, regexp.MustCompile(`(?im)^\s*router[\s;]*(#.*)?$`), readNDNSim},
	{[]string{".cch"}, regexp.MustCompile(`(?m)^\s*\d+\s+@.*->`), readCCH},
	{[]string{".intra"}, nil, readIntra},
	{[]string{".edgelist", ".edges"}, nil, readEdgeList},
}

const knownFormats = "a scenario (.yaml, .json), node-link JSON, GraphML, GML, an edge list, BRITE, " +
	"Rocketfuel (.cch, .intra), Mini-NDN (.conf), ndnSIM (.txt with a router section)"

var compressed = regexp.MustCompile(`(?i)\.(gz|zst|xz|bz2)$`)

// markedBytes is how far into a file its mark may be. A search of all of it would take longer than reading it.
const markedBytes = 256 << 10

// readerOf falls back on the edge list, which has no mark of its own.
func readerOf(extension, text string) reader {
	i := slices.IndexFunc(formats, func(f format) bool { return slices.Contains(f.extensions, strings.ToLower(extension)) })
	if i < 0 {
		i = slices.IndexFunc(formats, func(f format) bool { return f.mark != nil && f.mark.MatchString(text[:min(len(text), markedBytes)]) })
	}
	if i < 0 {
		return readEdgeList
	}
	return formats[i].read
}

// nodeLinkKey matches the keys that NetworkX writes and a scenario refuses.
var nodeLinkKey = regexp.MustCompile(`"(?i:directed|multigraph|edges|source)"\s*:`)

func readScenarioOrNodeLink(d *draft, text string) {
	if nodeLinkKey.MatchString(text) {
		readNodeLink(d, text)
	} else {
		readNative(d, text)
	}
}

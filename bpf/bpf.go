// Package bpf holds the compiled datapath. Package loader loads it.
package bpf

import _ "embed"

//go:generate ./generate.sh

//go:embed utilcache.o
var object string

//go:embed policy/content.h
var content string

// Object returns the ELF object. Its maps and symbols change between releases.
func Object() string { return object }

// PolicyHeader returns the C header that a policy file is compiled with.
func PolicyHeader() string { return content }

#!/bin/sh
# Compiles the datapath. The object stays here, beside its source. Of the Go that bpf2go writes,
# the types and the names go to package datapath, with each constant spelt as in C.
set -eu
cd "$(dirname "$0")"
GOPACKAGE=datapath go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel \
	-type hook -type reason -type face_kind -type forwarder -type gate -type stage -type setting -type bypass -type table -type request -type host_policy -type strategy -type frag_mode -type offsets -type xps_offsets \
	-type sample -type event -type entry -type shard -type address -type settings -type lease -type route -type face \
	bpf utilcache.c -- -mcpu=v3 -Wall -Werror -I"/usr/include/$(uname -m)-linux-gnu"
mv bpf_bpfel.o utilcache.o
sed -E -e '/^import \(/,/^\)/c import "structs"' -e '/^\/\/ loadBpf returns/,$d' \
	-e 's/^\t(bpf\w+)(\w+) +\1 =/\t\2 \1 =/' -e 's/\bbpf([A-Z])/\1/g' bpf_bpfel.go | gofmt >../internal/node/datapath/types.go
rm bpf_bpfel.go

#!/bin/sh
# Compiles the datapath. The object stays here, beside its source; the Go types go to the loader,
# which keeps them unexported.
set -eu
cd "$(dirname "$0")/../loader"
GOPACKAGE=loader go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel \
	-type hook -type reason -type face_kind -type forwarder -type gate -type knob -type withheld -type table -type host_policy -type offsets \
	-type sample -type event -type entry -type address -type settings -type lease -type face \
	bpf ../bpf/utilcache.c -- -mcpu=v3 -Wall -Werror -I"/usr/include/$(uname -m)-linux-gnu"
mv bpf_bpfel.o ../bpf/utilcache.o
sed -i -e 's|_ "embed"|datapath "github.com/utilcache/utilcache/bpf"|' \
	-e '/^\/\/go:embed/d' -e 's|^var _BpfBytes .*|var _BpfBytes = []byte(datapath.Object())|' \
	bpf_bpfel.go
gofmt -w bpf_bpfel.go

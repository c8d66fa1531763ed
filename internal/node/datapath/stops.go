package datapath

import (
	"fmt"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/utilcache/utilcache/bpf"
	"github.com/utilcache/utilcache/internal/node/policyfile"
)

// stopLen is the instructions of a STOP_BEFORE in bpf/core/base.h: a jump that is always taken, over a return.
const stopLen = 3

// specUpTo parses the object, and makes it return at the stops of the stages after last. The other stops become no-ops.
func specUpTo(last Stage) (*ebpf.CollectionSpec, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(strings.NewReader(bpf.Object()))
	if err != nil {
		return nil, err
	}
	for _, program := range spec.Programs {
		code := program.Instructions
		for i := range code {
			switch {
			case code[i].Dst != asm.R10 || code[i].OpCode != asm.JNE.Op(asm.ImmSource): // clang never compares the frame pointer
			case Stage(code[i].Constant) > last:
				code[i].OpCode = asm.JEq.Op(asm.ImmSource)
			default:
				for j := i; j < i+stopLen; j++ {
					code[j] = asm.Instruction{OpCode: asm.Ja.Op(asm.ImmSource), Metadata: code[j].Metadata}
				}
			}
		}
	}
	return spec, nil
}

// XDPUpTo loads an XDP program on a node's maps, without the stages after last.
func (maps Maps) XDPUpTo(last Stage, own *policyfile.Policy) (*ebpf.Program, error) {
	spec, err := specUpTo(last)
	if err == nil {
		err = own.Link(spec)
	}
	if err != nil {
		return nil, err
	}
	program, err := maps.LoadProgram(spec.Programs[ProgXdpIngress])
	if err != nil {
		return nil, fmt.Errorf("load a part of the datapath: %w", err)
	}
	return program, nil
}

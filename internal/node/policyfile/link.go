package policyfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// These are as in c/prelude.c.
const alone = "policy_alone"

var stubs = []string{"policy_gate", "policy_rank"}

// suffix sets the file's maps and functions apart from the datapath's. A data section is known by how its name starts.
const suffix = ".own"

func (p *Policy) spec() (*ebpf.CollectionSpec, error) {
	spec, err := ebpf.LoadCollectionSpecFromReader(bytes.NewReader(p.Object))
	if err != nil {
		return nil, fmt.Errorf("read what %s compiles to: %w", p.Path, err)
	}
	if len(spec.Programs) != 1 || spec.Programs[alone] == nil {
		return nil, fmt.Errorf("%s has a function in a section of its own; a policy needs only gate and rank", p.Path)
	}
	return spec, nil
}

// Link puts the policy's functions and variables into a copy of the datapath. A nil Policy does nothing.
func (p *Policy) Link(datapath *ebpf.CollectionSpec) error {
	if p == nil {
		return nil
	}
	own, err := p.spec()
	if err != nil {
		return err
	}
	for name, m := range own.Maps {
		datapath.Maps[name+suffix] = m
	}
	code := own.Programs[alone].Instructions
	for i, ins := range code {
		if name := ins.Reference(); name != "" {
			code[i] = code[i].WithReference(name + suffix)
		}
		if name := ins.Symbol(); name != "" {
			code[i] = code[i].WithSymbol(name + suffix)
		}
	}
	for _, program := range datapath.Programs {
		for i, ins := range program.Instructions {
			if slices.Contains(stubs, ins.Reference()) {
				program.Instructions[i] = ins.WithReference(ins.Reference() + suffix)
			}
		}
		program.Instructions = reachable(slices.Concat(program.Instructions, code))
	}
	return nil
}

// reachable keeps the first function and all that it leads to. The verifier refuses any other.
func reachable(code asm.Instructions) (kept asm.Instructions) {
	functions, name := map[string]asm.Instructions{}, ""
	for _, ins := range code {
		name = cmp.Or(ins.Symbol(), name)
		functions[name] = append(functions[name], ins)
	}
	for wanted := []string{code[0].Symbol()}; len(wanted) > 0; wanted = wanted[1:] {
		function := functions[wanted[0]]
		delete(functions, wanted[0])
		kept, wanted = append(kept, function...), append(wanted, function.FunctionReferences()...)
	}
	return kept
}

// Explain adds what the policy's author needs to know to the kernel's refusal of a linked datapath.
func (p *Policy) Explain(refusal error) error {
	switch {
	case p == nil:
		return refusal
	case stackRefusal.MatchString(refusal.Error()):
		return fmt.Errorf("%s takes too much stack; make its large variables static, and let its functions be inlined: %w", p.Path, refusal)
	}
	return fmt.Errorf("with %s: %w", p.Path, refusal)
}

// Verify has the kernel judge the policy by itself, which is quick, and gives a log whose numbers lead to the file's lines.
func (p *Policy) Verify() error {
	if p == nil {
		return nil
	}
	own, err := p.spec()
	if err != nil {
		return err
	}
	objects, err := ebpf.NewCollection(own)
	if err == nil {
		objects.Close()
		return nil
	}
	verdict, ok := errors.AsType[*ebpf.VerifierError](err)
	if !ok {
		return fmt.Errorf("load %s: %w", p.Path, err)
	}
	at, why := -1, []string{}
	for _, line := range verdict.Log {
		if step := logStep.FindStringSubmatch(line); step != nil {
			at, _ = strconv.Atoi(step[1])
			why = nil
		} else if !logNoise.MatchString(line) {
			why = append(why, line)
		}
	}
	place := p.Name()
	for each := own.Programs[alone].Instructions.Iterate(); each.Next() && int(each.Offset) <= at; {
		if line, ok := each.Ins.Source().(*btf.Line); ok && line.LineNumber() > 0 && filepath.Base(line.FileName()) != "<stdin>" {
			place = fmt.Sprintf("%s:%d: %s", filepath.Base(line.FileName()), line.LineNumber(), strings.TrimSpace(line.Line()))
		}
	}
	return fmt.Errorf("the kernel's verifier refuses %s:\n%s\n%s", p.Path, place, strings.Join(why, "\n"))
}

var (
	stackRefusal = regexp.MustCompile(`combined stack size|call stack of`)
	logStep      = regexp.MustCompile(`^(\d+): \([0-9a-f]{2}\) `)
	logNoise     = regexp.MustCompile(`^(;|\d+: |processed |verification time|stack depth|(cur|old) state|$)`)
)

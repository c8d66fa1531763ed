// Package policyfile compiles a policy that is written outside the project, and links it into the datapath.
//
// Only the user's file is compiled, so any clang will do, and no header of the host's is needed.
// Its two functions then replace stubs in the shipped object; see bpf/store/own.h.
package policyfile

import (
	"cmp"
	"context"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/utilcache/utilcache/bpf"
	"github.com/utilcache/utilcache/internal/base/policies"
)

//go:embed c/prelude.c
var prelude string

// Starter is a policy file to start from.
//
//go:embed c/starter.c
var Starter string

// Policy is a compiled file. It needs neither the file nor clang again, so it can be sent to another host.
type Policy struct {
	Path   string // absolute
	Object []byte
}

// Name is what status and results call the policy.
func (p *Policy) Name() string { return filepath.Base(p.Path) }

// Digest tells one compiled policy from another.
func (p *Policy) Digest() string { return fmt.Sprintf("%.8x", sha256.Sum256(p.Object)) }

var clangFlags = strings.Fields(`-target bpfel -mcpu=v3 -O2 -g -fdebug-compilation-dir=. -ffreestanding -nostdlibinc -fno-stack-protector
	-Werror=implicit-function-declaration -Werror=undefined-internal -Werror=return-type -Werror=uninitialized
	-Wno-pragma-once-outside-header -ferror-limit=5 -fno-crash-diagnostics -mllvm -inline-threshold=10000 -x c -c - -o -`)

// clangNoise is what clang says of the prelude, and of itself where an old one crashes on what BPF cannot do.
var clangNoise = regexp.MustCompile(`In file included from <stdin>:\d+:\n|(?s:fatal error: error in backend: Cannot select.*)`)

// Compile runs the host's clang on a file. Its errors name the file's lines.
func Compile(path string) (*Policy, error) {
	if name := filepath.Base(path); !policies.IsFile(path) {
		return nil, fmt.Errorf("%q is no policy file, whose name ends in .c; `utilcache policy new NAME` writes one", path)
	} else if strings.Contains(name, `"`) || strings.ContainsFunc(name, unicode.IsControl) {
		return nil, fmt.Errorf("rename %q: C cannot include a file whose name has a double quote or a control character", path)
	}
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	whole, errPath := filepath.Abs(path)
	clang, errClang := findClang()
	if err := errors.Join(errPath, errClang); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	// On its command line, clang would take some names for options. And this way the object is the same from any directory.
	var said strings.Builder
	cmd := exec.CommandContext(ctx, clang, clangFlags...)
	cmd.Dir, cmd.Stderr = filepath.Dir(whole), &said
	cmd.Stdin = strings.NewReader(bpf.PolicyHeader() + prelude + `#include "` + filepath.Base(whole) + "\"\n")
	object, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("compile %s with %s: %w\n%s", path, clang, cmp.Or(ctx.Err(), err), strings.TrimSpace(clangNoise.ReplaceAllString(said.String(), "")))
	}
	p := &Policy{whole, object}
	if _, err := p.spec(); err != nil {
		return nil, err
	}
	return p, nil
}

// findClang takes the plain name, or else the newest of Debian's numbered ones.
func findClang() (string, error) {
	const oldest, newest = 13, 40
	path, err := exec.LookPath("clang")
	for version := newest; err != nil && version >= oldest; version-- {
		path, err = exec.LookPath("clang-" + strconv.Itoa(version))
	}
	if err != nil {
		return "", errors.New("a policy file needs clang, and PATH has none; on Debian, `apt install clang`")
	}
	return path, nil
}

package tests

import (
	"context"
	"testing"

	"github.com/utilcache/utilcache/internal/measure/forwarder"
	"github.com/utilcache/utilcache/internal/netlab"
	"github.com/utilcache/utilcache/internal/testenv"
)

// What real forwarders' tools serve. A router's route to /object covers both.
const fileName, pingPrefix = "/object/file", "/object/host"

// bounded is for one run of a forwarder's tool.
func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	t.Cleanup(cancel)
	return ctx
}

func startNDND(t *testing.T, ns *netlab.Namespace, opts forwarder.NDNDOptions) *forwarder.Forwarder {
	t.Helper()
	opts.Binary = testenv.NDND(t)
	ndnd, err := forwarder.Start(t.Context(), ns, opts)
	must(t, err)
	t.Cleanup(func() { must(t, ndnd.Close()) })
	return ndnd
}

func startNFD(t *testing.T, ns *netlab.Namespace, opts forwarder.NFDOptions) *forwarder.NFD {
	t.Helper()
	opts.Binary = testenv.NFD(t)
	nfd, err := forwarder.StartNFD(t.Context(), ns, opts)
	must(t, err)
	t.Cleanup(func() { must(t, nfd.Close()) })
	return nfd
}

// fileFrom returns a fetch of fileName by a forwarder's own tool.
func fileFrom(t *testing.T, f *forwarder.Forwarder) func() []byte {
	return func() []byte {
		t.Helper()
		out, err := f.Fetch(bounded(t), fileName)
		must(t, err)
		return out.Stdout
	}
}

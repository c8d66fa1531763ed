package hostpolicy

import (
	"bytes"
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// module is a part of the kernel. One that is not loaded holds no policy.
type module struct {
	name    string
	builtIn bool // or not known to be otherwise
}

func anyPresent(modules []module) bool {
	return slices.ContainsFunc(modules, func(m module) bool {
		return m.builtIn || !errors.Is(unix.Access("/sys/module/"+m.name, unix.F_OK), unix.ENOENT)
	})
}

// moduleList is the kernel's modules.dep. Sysfs alone does not tell what is built in from what is not loaded.
type moduleList []byte

// listModules returns nothing where modules cannot be followed, as in most containers.
func listModules() moduleList {
	var name unix.Utsname
	if unix.Uname(&name) != nil || unix.Access("/sys/module/kernel", unix.F_OK) != nil {
		return nil
	}
	list, _ := os.ReadFile("/lib/modules/" + unix.ByteSliceToString(name.Release[:]) + "/modules.dep")
	return list
}

// find takes the names of modules. If the first is loadable, the others are too, or were left out of the kernel.
func (l moduleList) find(names ...string) (modules []module) {
	builtIn := !bytes.Contains(l, []byte("/"+names[0]+".ko"))
	for _, name := range names {
		modules = append(modules, module{name, builtIn})
	}
	return modules
}

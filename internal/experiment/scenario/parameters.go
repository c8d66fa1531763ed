package scenario

import (
	"encoding/json"
	"slices"
)

// Parameters are the flags that made a run and have no field of their own in its results, by their keys there.
type Parameters map[string]json.RawMessage

// After adds the parameters to a JSON object that has fields, and passes on the error of making that.
func (p Parameters) After(object []byte, err error) ([]byte, error) {
	if err != nil || len(p) == 0 {
		return object, err
	}
	more, err := json.Marshal(p)
	if err != nil {
		return nil, err
	}
	return slices.Concat(object[:len(object)-1], []byte(","), more[1:]), nil
}

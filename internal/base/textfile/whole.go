package textfile

import (
	"fmt"
	"io"
	"strings"
)

// ReadAll returns the whole of a text, but stops with an error once it is past a limit, in MiB.
func ReadAll(r io.Reader, mebibytes int) (string, error) {
	var text strings.Builder
	if _, err := io.Copy(&text, io.LimitReader(r, int64(mebibytes)<<20+1)); err != nil {
		return "", err
	}
	if text.Len() > mebibytes<<20 {
		return "", fmt.Errorf("the text is larger than the limit of %d MiB", mebibytes)
	}
	return text.String(), nil
}

package tests

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/utilcache/utilcache/internal/testenv"
)

var (
	markdownFence   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.*)`)
	markdownLink    = regexp.MustCompile(`\]\(([^):]+)\)`) // a colon marks an absolute URL
	notInAnchors    = regexp.MustCompile(`[^\pL\pM\pN _-]`)
	pageMention     = regexp.MustCompile(`\bdocs/[a-z-]+\.md`)
)

// anchors returns the names that GitHub gives to a page's headings.
func anchors(page []byte) (names []string) {
	for _, heading := range markdownHeading.FindAllSubmatch(markdownFence.ReplaceAll(page, nil), -1) {
		names = append(names, strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(string(heading[1])), ""), " ", "-"))
	}
	return names
}

// linksOf returns a page's relative links, or the pages that any other file mentions.
func linksOf(root, path string, text []byte) (links []string) {
	if filepath.Ext(path) != ".md" {
		for _, mention := range pageMention.FindAll(text, -1) {
			links = append(links, filepath.Join(root, string(mention)))
		}
		return links
	}
	for _, link := range markdownLink.FindAllSubmatch(markdownFence.ReplaceAll(text, nil), -1) {
		if target := string(link[1]); target[0] == '#' {
			links = append(links, path+target)
		} else {
			links = append(links, filepath.Join(filepath.Dir(path), target))
		}
	}
	return links
}

func TestDocLinksResolve(t *testing.T) {
	t.Parallel()
	root, followed := testenv.ModuleRoot(t), 0
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "node_modules"}, entry.Name()) {
			return fs.SkipDir
		}
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		text, err := os.ReadFile(path)
		for _, link := range linksOf(root, path, text) {
			followed++
			file, anchor, hasAnchor := strings.Cut(link, "#")
			if _, err := os.Stat(file); err != nil {
				t.Errorf("%s: %v", path, err)
			} else if page, _ := os.ReadFile(file); hasAnchor && !slices.Contains(anchors(page), anchor) {
				t.Errorf("%s: %s has no heading for #%s", path, file, anchor)
			}
		}
		return err
	}))
	if followed == 0 {
		t.Error("found no links")
	}
}

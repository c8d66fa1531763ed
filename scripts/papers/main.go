// Command papers runs the experiment files in examples/papers, and draws them into one page with a verdict on each claim.
// make reproduce runs it from the project's root, as: papers TOPOLOGY_DIR [PAPER...]
package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/base/page"
	"github.com/utilcache/utilcache/internal/experiment/report"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

const out = "dist/reproduce"

var papers = map[string]struct{ title, maps string }{
	"utilcache": {"UtilCache", "Geant2012.graphml 3257.r0.cch"},
	"lcu":       {"LCU", "Geant2012.graphml WideJpn.graphml Garr201201.graphml 3257.r0.cch"},
	"greedy":    {"Greedy Caching", "Geant2012.graphml WideJpn.graphml Garr201201.graphml"},
	"budget":    {"Cache budget", "Geant2012.graphml Abilene.graphml DeutscheTelekom.graphml"},
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 || os.Args[1] == "" {
		log.Fatal("name the directory of the maps, as in make reproduce TOPOLOGIES=dir; docs/results.md lists them")
	}
	if err := reproduce(os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func reproduce(maps string, wanted []string) error {
	if len(wanted) == 0 {
		wanted = []string{"utilcache", "lcu", "greedy", "budget"}
	}
	for _, paper := range wanted {
		if papers[paper].title == "" {
			return fmt.Errorf("no paper is called %q; there are utilcache, lcu, greedy and budget", paper)
		}
		for name := range strings.FieldsSeq(papers[paper].maps) {
			if _, err := os.Stat(filepath.Join(maps, name)); err != nil {
				return fmt.Errorf("%w; docs/results.md says where to get it", err)
			}
		}
	}
	root, err := os.Getwd()
	if err := cmp.Or(err, os.MkdirAll(out, 0o755)); err != nil {
		return err
	}
	p := page.Page{Title: "The papers' figures", Command: []string{"make", "reproduce", "TOPOLOGIES=" + maps}, Facts: [][2]string{
		{"Holds", "In each case: a point of the figure, against one other scheme. Values are means over seeds."},
		{"Measured", "The margin, or the share, from the least case to the greatest."},
	}}
	for _, f := range figures {
		paper, number, _ := strings.Cut(f.name, "-")
		if !slices.Contains(wanted, paper) {
			continue
		}
		s := page.Section{Title: papers[paper].title + ", figure " + number, Table: &page.Table{Words: 3, Head: []string{"Claim", "Holds", "Measured"}}}
		rows, err := runner{root, maps, &s}.rowsOf(f)
		if err != nil {
			return err
		}
		if err := f.describe(&s, rows); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		fmt.Println(s.Title)
		for _, row := range s.Table.Rows {
			fmt.Printf("  %s: %s; %s\n", row.Cells[0], row.Cells[1], row.Cells[2])
		}
		p.Sections = append(p.Sections, s)
	}
	if err := cmp.Or(p.SaveFigures(out), outfile.Save(out+"/index.html", p.Write)); err != nil {
		return err
	}
	log.Printf("wrote %s/index.html, beside each run's results and each figure as SVG and PDF", out)
	return nil
}

// describe gives a section the figure's plots and verdicts.
func (f figure) describe(s *page.Section, rows []result.Row) error {
	if f.derive != nil {
		rows = f.derive(rows)
	}
	line := page.Row{Class: "panels"}
	for y := range strings.SplitSeq(f.y, ",") {
		panels, err := report.Plot{X: f.x, Y: y, By: cmp.Or(f.by, "policy"), Labels: f.planned}.Panels(rows)
		if err != nil {
			return err
		}
		for _, panel := range panels {
			panel.Name = f.name + "-" + panel.Name
			line.Figures = append(line.Figures, panel)
		}
	}
	s.Rows = append(s.Rows, line)
	for _, c := range f.claims {
		if values := c.measure(pointsOf(rows)); len(values) > 0 {
			s.Table.Rows = append(s.Table.Rows, page.TableRow{Cells: c.verdict(values), Starts: true})
		}
	}
	return nil
}

// runner runs utilcache among the maps, and notes each command in a section.
type runner struct {
	root, maps string
	section    *page.Section
}

func (r runner) rowsOf(f figure) (rows []result.Row, err error) {
	files, err := filepath.Glob("examples/papers/" + f.name + `[.\-]*`)
	command := "sim"
	if f.planned {
		command = "plan"
	}
	for i := 0; err == nil && i < len(files); i++ {
		rows, err = r.run(rows, f, command, files[i])
	}
	if err != nil || f.lab == "" {
		return rows, err
	}
	if os.Geteuid() != 0 {
		err = errors.New("it needs root")
	} else {
		rows, err = r.run(rows, f, "lab", files[0], strings.Fields(f.lab)...)
	}
	if err != nil {
		log.Println("the kernel's runs are left out:", err)
		r.section.Note += fmt.Sprint(". The kernel's runs are left out: ", err)
	}
	return rows, nil
}

// run saves a command's results, and adds them to rows.
func (r runner) run(rows []result.Row, f figure, command, file string, flags ...string) ([]result.Row, error) {
	line := strings.Join(append([]string{"utilcache", command, "-f", file}, flags...), " ")
	log.Println(line)
	var notes strings.Builder
	cmd := exec.Command(filepath.Join(r.root, "bin/utilcache"), append([]string{command, "--json", "-f", filepath.Join(r.root, file)}, flags...)...)
	cmd.Dir, cmd.Stderr = r.maps, &notes
	text, err := cmd.Output()
	if err != nil {
		return rows, fmt.Errorf("%s%w", &notes, err)
	}
	path := filepath.Join(out, strings.TrimSuffix(filepath.Base(file), "yaml")+command+".json")
	if err := os.WriteFile(path, text, 0o644); err != nil {
		return rows, err
	}
	r.section.Note = strings.TrimPrefix(r.section.Note+"; "+line, "; ")
	read, err := result.ReadRows(path, f.x == result.Steps)
	return append(rows, read...), err
}

package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/utilcache/utilcache/internal/base/outfile"
	"github.com/utilcache/utilcache/internal/experiment/report"
	"github.com/utilcache/utilcache/internal/experiment/result"
)

type plotFlags struct {
	x, by, page, figures string
	ys                   []string
}

func newPlot() *cobra.Command {
	f := &plotFlags{ys: []string{"gain", "latency_ms", "hit_ratio"}}
	cmd := &cobra.Command{
		Use:   "plot FILE...",
		Short: "Draw the results that --json saved",
		Long:  "Draws what sim, lab, merge or plan printed under --json. A lab's results are laid over a simulation's.",
		Example: `  utilcache sim --zipf 0.6,0.8,1 --json > sim.json
  sudo utilcache lab --zipf 0.6,0.8,1 --json > lab.json
  utilcache plot sim.json lab.json --x zipf --y gain --figures figures`,
		Args: cobra.MinimumNArgs(1),
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.x, "x", "", "the `COLUMN` along the bottom (default: each parameter that varies)")
	flags.Var(listOf(&f.ys, parseName), "y", "a `list` of the columns to draw")
	flags.StringVar(&f.by, "by", "policy", "draw a line for each value of this `COLUMN`")
	flags.StringVar(&f.page, "report", "", "write a self-contained HTML page of the plots to `FILE`")
	flags.StringVar(&f.figures, "figures", "", "save the plots as SVG and PDF in `DIR`")
	return cmd
}

func (f *plotFlags) run(cmd *cobra.Command, files []string) error {
	if f.page+f.figures == "" {
		return usagef("give --figures DIR or --report FILE")
	} else if err := checkReport(cmd, outfile.NewSet(files...), f.page, f.figures, report.IsFigure); err != nil {
		return err
	}
	var rows []result.Row
	for _, file := range files {
		read, err := result.ReadRows(file, f.x == result.Steps)
		if err != nil {
			return err
		}
		rows = append(rows, read...)
	}
	drawn, err := report.Plot{X: f.x, By: f.by}.Page(rows, f.ys)
	if err != nil {
		return err
	}
	drawn.Command = append([]string{cmd.Root().Name()}, os.Args[1:]...)
	return errors.Join(
		saveOutput(cmd, "figures", f.figures, drawn.SaveFigures),
		saveOutput(cmd, "report", f.page, func(path string) error { return outfile.Save(path, drawn.Write) }))
}

package status

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/utilcache/utilcache/agent"
)

// Face is a row of the list of faces.
type Face struct {
	agent.FaceStatus
	OnDemandFaces []agent.OnDemandFace `json:"guests,omitempty"` // that it has made
}

// Faces lists a node's faces.
func Faces(s agent.Status) []Face {
	faces := []Face{}
	for _, f := range s.Faces {
		face := Face{FaceStatus: f}
		for _, d := range s.OnDemandFaces {
			if d.Face == f.Name {
				face.OnDemandFaces = append(face.OnDemandFaces, d)
			}
		}
		faces = append(faces, face)
	}
	return faces
}

// PrintFaces writes a table of faces, each followed by its on-demand faces.
func PrintFaces(out io.Writer, faces []Face) error {
	rows := [][]string{{"FACE", "INTERFACE", "REMOTE", "STATE", "MTU", "COST"}}
	var notes strings.Builder
	for _, f := range faces {
		notes.WriteString(whyDown(f.FaceStatus))
		rows = append(rows, []string{f.Name, link(f.FaceStatus), f.Remote, state(f.FaceStatus), fmt.Sprint(f.MTU), cost(f.FaceStatus)})
		for _, d := range f.OnDemandFaces {
			idle := time.Duration(d.IdleSeconds) * time.Second
			rows = append(rows, []string{gap + "on demand", d.Interface, d.Remote, "idle " + idle.String()})
		}
	}
	_, err := io.WriteString(out, table(rows)+notes.String())
	return err
}

// PrintRoutes writes a table of routes.
func PrintRoutes(out io.Writer, routes []agent.RouteStatus) error {
	rows := [][]string{{"PREFIX", "FACE", "COST", "STATE", "STRATEGY"}}
	for _, r := range routes {
		if r.Face == "" {
			rows = append(rows, []string{r.Prefix, "-", "-", r.State, "(" + r.Note + ")"})
		} else {
			rows = append(rows, []string{r.Prefix, r.Face, fmt.Sprint(r.Cost), r.State, r.Strategy})
		}
	}
	_, err := io.WriteString(out, table(rows))
	return err
}

// whyDown gives a line to each face that is down for a known reason.
func whyDown(faces ...agent.FaceStatus) (text string) {
	for _, f := range faces {
		if f.DownReason != "" {
			text += fold("", f.Name+" is down: "+f.DownReason, len(gap))
		}
	}
	return text
}

func link(f agent.FaceStatus) string {
	if f.VLAN != 0 {
		return fmt.Sprintf("%s vlan %d", f.Interface, f.VLAN)
	}
	return f.Interface
}

func state(f agent.FaceStatus) string {
	if f.Up {
		return "up"
	}
	return "down"
}

func cost(f agent.FaceStatus) string {
	if f.RTT {
		return "rtt"
	}
	return fmt.Sprint(f.Cost)
}

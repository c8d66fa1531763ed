//go:build slow

package tests

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// expectAllOf requires that this build has each thing that the first release had.
func expectAllOf(t *testing.T, what string, was, is []string) {
	t.Helper()
	if len(was) == 0 {
		t.Errorf("%s: found nothing in the first release", what)
	}
	for _, thing := range slices.Compact(slices.Sorted(slices.Values(was))) {
		if !slices.Contains(is, thing) {
			t.Errorf("%s: %s is gone", what, thing)
		}
	}
}

// helpLine matches a command, or a flag with its letter and whether it takes a value.
var helpLine = regexp.MustCompile(`(?m)^  (?:([a-z][a-z-]*) +[A-Z]|(?:(-\w), |    )(--[\w-]+)( \S)?)`)

// usage returns a command's subcommands and flags.
func usage(r result) (commands, flags []string) {
	_, listed, _ := strings.Cut(r.stdout, "\nUsage:")
	for _, m := range helpLine.FindAllStringSubmatch(listed, -1) {
		if m[1] != "" && m[1] != "utilcache" {
			commands = append(commands, m[1])
		}
		if m[2] != "" {
			flags = append(flags, m[2]+" for "+m[3])
		}
		if m[4] != "" {
			flags = append(flags, m[3]+" VALUE")
		} else if m[3] != "" {
			flags = append(flags, m[3])
		}
	}
	return commands, flags
}

func TestCommandsAndFlagsOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	old := firstRelease(t)
	var seen []string
	for queue := []string{""}; len(queue) > 0; queue = queue[1:] {
		args := strings.Fields(queue[0] + " --help")
		commands, flags := usage(old.run(t, args...))
		commandsNow, flagsNow := usage(utilcache(t, args...))
		expectAllOf(t, "utilcache"+queue[0], slices.Concat(commands, flags), slices.Concat(commandsNow, flagsNow))
		for _, command := range commands {
			queue = append(queue, queue[0]+" "+command)
		}
		for _, flag := range flags {
			seen = append(seen, queue[0]+" "+flag)
		}
	}
	expectAllOf(t, "the help, as this test reads it", []string{" cache list --sort VALUE", " run -c for --config", " run --keep"}, seen)
}

// jsonFields returns the path and the kind of each value that a command printed.
func jsonFields(t *testing.T, r result) (fields []string) {
	t.Helper()
	var walk func(path string, value json.RawMessage)
	walk = func(path string, value json.RawMessage) {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		kind := "number"
		switch value[0] {
		case '{':
			kind = "object"
			must(t, json.Unmarshal(value, &object))
		case '[':
			kind = "list"
			must(t, json.Unmarshal(value, &list))
		case '"':
			kind = "string"
		case 't', 'f':
			kind = "boolean"
		case 'n':
			kind = "null"
		}
		fields = append(fields, fmt.Sprintf("%s (%s)", path, kind))
		for key, inner := range object {
			walk(path+"."+key, inner)
		}
		for _, inner := range list {
			walk(path+"[]", inner)
		}
	}
	walk("", decode[json.RawMessage](t, r))
	return fields
}

func TestExperimentFieldsOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	old := firstRelease(t)
	for _, command := range []string{
		"sim --policy lce-lru,utility,offline-greedy --link-costs 10,100 --runs 2 --detail",
		"sim --policy utility --sets --shift 500",
		"plan offline-greedy,greedy-caching,budget --periods 20",
	} {
		args := strings.Fields(command + " --json --contents 100 --cache-ratio 0.5 --requests 1000 --warmup 100")
		expectAllOf(t, command, jsonFields(t, old.run(t, args...)), jsonFields(t, utilcache(t, args...)))
	}
}

// metricNames returns the type of each metric, and each of its labels.
func metricNames(text string) []string {
	names := regexp.MustCompile(`(?m)^# TYPE utilcache_.*`).FindAllString(text, -1)
	for _, series := range regexp.MustCompile(`(?m)^(utilcache_\w+)\{.*`).FindAllStringSubmatch(text, -1) {
		for _, label := range regexp.MustCompile(`\w+="`).FindAllString(series[0], -1) {
			names = append(names, series[1]+"{"+label+`"}`)
		}
	}
	return names
}

func TestNodeFieldsAndMetricsOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	reports := func(binary string) map[string][]string {
		n := newNode(t, "cache.policy: utility")
		consumer, producer := n.peer("down", overUDP(n.link()), 1), n.peer("up", overUDP(n.link()), upCost)
		n.face("tagged", n.link(), "", 1)
		n.faceOption("vlan: 7")
		n.route("/p", "up")
		n.binary = binary
		n.run()
		defer n.agent.stop(syscall.SIGTERM)
		consumer.hit("/p/a", consumer.fetch(producer, "/p/a", 100, upCost))
		// This one is listed with the prefix that fetched it.
		const tCanBePrefix = 33
		consumer.forward(producer, interest("/p/b", tlv(tCanBePrefix)))
		producer.send(data("/p/b/1", 100))
		consumer.receive()
		consumer.send([]byte{tInterest, 99})
		overUDP(consumer.link).send(interest("/p/a"))
		n.expectCount(noFace, "no_face", 1)

		metrics, err := n.scrape()
		must(t, err)
		all := map[string][]string{"metrics": metricNames(metrics)}
		for _, command := range []string{"status", "cache list", "doctor"} {
			all[command] = jsonFields(t, n.ask(strings.Fields(command+" --json")...))
		}
		return all
	}
	was, is := reports(firstRelease(t).binary), reports(binary)
	for what := range was {
		expectAllOf(t, what, was[what], is[what])
	}
}

func TestExamplesOfTheFirstRelease(t *testing.T) {
	examples := filepath.Join(firstRelease(t).dir, "examples")
	const small = " --contents 2 --requests 100 --warmup 10"
	t.Chdir(examples)
	for _, command := range []string{
		"run --check -c front-cache.yaml",
		"run --check -c router.yaml",
		"run --check -c two-uplinks.yaml",
		"sim --topology scenarios/two-origins.yaml" + small,
		"plan greedy-caching --topology scenarios/greedy-caching.yaml" + small,
		"sim --topology scenarios/greedy-caching.yaml --plan scenarios/greedy-caching-popular.plan.yaml --policy static" + small,
	} {
		if r := utilcache(t, strings.Fields(command)...); r.code != 0 || r.stdout == "" {
			t.Errorf("%s: %v", command, r)
		}
	}
}

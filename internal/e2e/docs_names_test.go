package e2e

import (
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gotest.tools/v3/assert"
)

// filesOf reads the repository's files whose paths match.
func filesOf(t *testing.T, pattern string) map[string]string {
	t.Helper()
	root, wanted, files := os.DirFS("../.."), regexp.MustCompile(pattern), map[string]string{}
	assert.NilError(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "node_modules" || entry.Name() == ".git") && entry.IsDir() {
			return fs.SkipDir
		}
		if err != nil || entry.IsDir() || !wanted.MatchString(name) {
			return err
		}
		text, err := fs.ReadFile(root, name)
		files[name] = string(text)
		return err
	}))
	assert.Assert(t, len(files) > 0, pattern)
	return files
}

// eachMention calls exists with the groups of each match in the docs, and reports those that it denies.
func eachMention(t *testing.T, pattern string, exists func(groups []string) bool) {
	t.Helper()
	mention, found := regexp.MustCompile(pattern), 0
	for name, text := range filesOf(t, `^(README|docs/[^/]+|examples/(.+/)?README)\.md$`) {
		for _, groups := range mention.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", ""), -1) {
			found++
			if !exists(groups) {
				t.Errorf("%s names %q, which does not exist", name, groups[0])
			}
		}
	}
	assert.Check(t, found > 0, "no page matches %s", pattern)
}

// The reference of settings stands for the flags: its own test keeps it current.
func TestDocsNameOnlyCommandsAndSettingsThatExist(t *testing.T) {
	reference := filesOf(t, `^docs/settings\.md$`)["docs/settings.md"]
	var ofTests strings.Builder
	for _, text := range filesOf(t, `^(\.ci/|examples/|internal/).*(\.go|\.sh|\.m?js|/run)$`) {
		ofTests.WriteString(strings.Join(regexp.MustCompile(`TENANTSEAL_(TEST|SOAK|SCALE)\w*`).FindAllString(text, -1), "`") + "`")
	}
	variables := reference + ofTests.String()
	eachMention(t, `TENANTSEAL_\w+`, func(m []string) bool {
		name := m[0]
		isPrefix := strings.HasSuffix(name, "_") && strings.Contains(variables, name)
		secret := regexp.MustCompile("`" + strings.TrimSuffix(name, "_FILE") + "`.*\\*Secret")
		return isPrefix || strings.Contains(variables, name+"`") || secret.MatchString(reference)
	})

	commands, flag := map[string]string{}, regexp.MustCompile(` (--[a-z-]+)`)
	for _, section := range strings.Split(reference, "\n## tenantseal ")[1:] {
		name, flags, _ := strings.Cut(section, "\n")
		commands[name] = strings.ReplaceAll(flags, "`", " ")
	}
	eachMention(t, "(?m)(?:^|[`/]|[$;] |  |=\\S+ )tenantseal ([a-z][^`\n#|>]*)", func(m []string) bool {
		for name, flags := range commands {
			if strings.HasPrefix(m[1], name) {
				return !slices.ContainsFunc(flag.FindAllString(m[1], -1), func(f string) bool { return f != " --help" && !strings.Contains(flags, f+" ") })
			}
		}
		return slices.Contains([]string{"checkpoint v1", "license v1", "provider key v1", "wall check v1"}, m[1]) // labels in stored formats
	})
	ofOtherPrograms := regexp.MustCompile(`^--(color-|radius-|font-|enable-row-security|no-owner|no-acl|no-comments|no-privileges)`)
	eachMention(t, "`(--[a-z-]+)", func(m []string) bool {
		return ofOtherPrograms.MatchString(m[1]) || strings.Contains(reference, m[0]+"`") || strings.Contains(reference, m[0]+" ")
	})
}

func TestDocsNameOnlyRoutesThatExist(t *testing.T) {
	var routes []string
	for _, text := range filesOf(t, `^api/[^/]+\.json$`) {
		var document struct {
			Paths map[string]map[string]any
			Pages []string `json:"x-pages"`
		}
		assert.NilError(t, json.Unmarshal([]byte(text), &document))
		routes = append(routes, document.Pages...)
		for route, methods := range document.Paths {
			for method := range methods {
				routes = append(routes, strings.ToUpper(method)+" "+route)
			}
		}
	}
	eachMention(t, "(?:\\b(GET|POST|PUT|PATCH|DELETE) |`|\\$URL|:8080|(?:call \\S+ ))(/(?:v1|provider|service|scim/v2|auth|branding|\\.well-known)[\\w/{}$.:-]*)", func(m []string) bool {
		named := strings.Split(strings.TrimRight(m[2], "/.:"), "/")
		// With no method, a page may name the start of several routes.
		isStart := m[1] == "" || strings.HasSuffix(m[2], "/")
		return slices.ContainsFunc(routes, func(route string) bool {
			method, pattern, _ := strings.Cut(route, " ")
			segments := strings.Split(pattern, "/")
			if isStart && len(segments) > len(named) {
				segments = segments[:len(named)]
			}
			return (m[1] == "" || m[1] == method) && slices.EqualFunc(segments, named, func(have, want string) bool {
				return have == want || strings.HasPrefix(have, "{")
			})
		})
	})
}

// goNames holds "package p" for each public package, and its names as "p.Name", "p.Type.Member" and "Type.Member".
func goNames(t *testing.T) map[string]bool {
	t.Helper()
	names := map[string]bool{}
	for name, text := range filesOf(t, `\.go$`) {
		if regexp.MustCompile(`_test\.go$|internal/|^(cmd|examples)/`).MatchString(name) {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		assert.NilError(t, err)
		pkg := path.Base(path.Dir(name))
		add := func(name string) { names["package "+pkg], names[name], names[pkg+"."+name] = true, true, true }
		var owner string
		ast.Inspect(file, func(node ast.Node) bool {
			switch n := node.(type) {
			case *ast.FuncDecl:
				owner = ""
				if n.Recv != nil {
					receiver := n.Recv.List[0].Type
					owner, _, _ = strings.Cut(strings.TrimPrefix(text[receiver.Pos()-1:receiver.End()-1], "*"), "[")
					owner += "."
				}
				add(owner + n.Name.Name)
				return false
			case *ast.TypeSpec:
				owner = n.Name.Name + "."
				add(n.Name.Name)
			case *ast.Field:
				for _, member := range n.Names {
					add(owner + member.Name)
				}
				return false
			case *ast.ValueSpec:
				for _, value := range n.Names {
					add(value.Name)
				}
				return false
			}
			return true
		})
	}
	return names
}

func TestDocsNameOnlyGoNamesThatExist(t *testing.T) {
	names := goNames(t)
	eachMention(t, `(?:^|[^\w./])(([a-z]+)\.[A-Z]\w*(?:\.[A-Z]\w*)?)`, func(m []string) bool { return !names["package "+m[2]] || names[m[1]] })
	eachMention(t, "`([A-Z][a-z]\\w*\\.[A-Z]\\w*|DB\\.\\w+)[`(]", func(m []string) bool { return names[m[1]] })
}

func TestDocsNameOnlyErrorCodesThatExist(t *testing.T) {
	words, word := map[string]bool{}, regexp.MustCompile(`[a-z0-9]+(?:_[a-z0-9]+)+`)
	for name, text := range filesOf(t, `\.(go|sql)$`) {
		if !strings.HasSuffix(name, "_test.go") {
			for _, w := range word.FindAllString(text, -1) {
				words[w] = true
			}
		}
	}
	eachMention(t, "\\b[45]\\d\\d `("+word.String()+")`", func(m []string) bool { return words[m[1]] })
}

func TestDocsLinkOnlyToHeadingsThatExist(t *testing.T) {
	pages, anchors := filesOf(t, `\.md$`), map[string]bool{}
	heading, dropped, link := regexp.MustCompile(`(?m)^#+ (.+)`), regexp.MustCompile(`[^\w -]`), regexp.MustCompile(`\]\(([^):#]*)#([^)]+)\)`)
	for name, text := range pages {
		for _, m := range heading.FindAllStringSubmatch(text, -1) {
			anchors[name+"#"+strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-")] = true
		}
	}
	for name, text := range pages {
		for _, m := range link.FindAllStringSubmatch(text, -1) {
			target := name
			if m[1] != "" {
				target = path.Join(path.Dir(name), m[1])
			}
			assert.Check(t, anchors[target+"#"+m[2]], "%s links to %s#%s", name, m[1], m[2])
		}
	}
}

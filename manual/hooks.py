"""The pages that MkDocs makes rather than reads: the home page, the API reference and the command's help."""

import re
from pathlib import Path

import click
from mkdocs.structure.files import File

import centerwise as cw
from centerwise._cli.main import main
from manual.public import exported, returned

HERE = Path(__file__).parent


def on_config(config):
    """A page that the navigation does not list goes at the end of its reference section."""
    (section,) = (part["Look up"] for part in config.nav if "Look up" in part)
    listed = str(config.nav)
    section += [
        page.name for page in sorted(Path(config.docs_dir).glob("*.md")) if f"'{page.name}'" not in listed
    ]
    return config


def on_files(files, config):
    readme = (HERE.parent / "README.md").read_text("utf-8")
    made = {
        "index.md": readme.replace("](docs/", "]("),
        "api/functions.md": api_page("Functions and classes", "`cw`", exported(cw)),
        "api/results.md": results_page(),
        "api/simulate.md": api_page("Simulated data", "`cw.simulate`", exported(cw.simulate)),
        "api/commands.md": commands_page(),
        "assets/iframe-worker.js": (HERE / "iframe-worker.js").read_text("utf-8"),
    }
    for path, content in made.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown, **_):
    """A block's file name, as in ```toml study.toml, becomes its title."""
    return re.sub(r"^```(\w+) (\S+)$", r'```\1 title="\2"', markdown, flags=re.MULTILINE)


def entry(value, heading, **options):
    # Users never build a result, so its constructor is not shown.
    options |= {
        "heading": heading,
        "toc_label": heading,
        "merge_init_into_class": value in (cw.Cohort, cw.File),
    }
    lines = [f"      {name}: {setting}" for name, setting in options.items()]
    return "\n".join([f"::: {value.__module__}.{value.__name__}", "    options:", *lines, ""])


def api_page(title, module, values):
    entries = [entry(value, value.__name__) for value in values]
    return "\n".join([f"# {title}\n\nAfter `import centerwise as cw`, these are in {module}.\n", *entries])


def results_page():
    shared = [name for name in vars(cw.Result) if not name.startswith("_")]
    text = [
        "# Results\n\nA measure's result also has the members of [Result][centerwise._results.base.Result].\n"
    ]
    kinds = sorted(returned(), key=lambda kind: kind.__name__.casefold())
    for kind in kinds:
        inherited = [name for name in dir(kind) if not name.startswith("_") and name not in shared]
        heading = kind.__name__
        if [other.__name__ for other in kinds].count(heading) > 1:
            heading += f" from {kind.__module__.split('.')[2]}"
        shown = inherited if issubclass(kind, cw.Result) else True
        text.append(entry(kind, heading, inherited_members=shown))
    return "\n".join(text)


def commands_page():
    root = click.Context(main, info_name="centerwise", terminal_width=100)
    text = ["# The command's help", f"```text\n{main.get_help(root)}\n```"]
    for name in main.list_commands(root):
        command = main.get_command(root, name)
        shown = command.get_help(click.Context(command, root, info_name=name))
        text += [f"## centerwise {name}", f"```text\n{shown}\n```"]
    return "\n\n".join(text)

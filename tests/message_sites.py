"""Finds every place in the source that makes a warning or an error. Run as a program, it lists their codes."""

import ast
from dataclasses import dataclass
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "strategy"
FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass
class Site:
    """One call. `arguments` begin at the code, or at the message that was made elsewhere."""

    where: str
    maker: str
    arguments: list
    keywords: list
    scopes: list  # the function that holds the call, and then the module

    @property
    def has_template(self):
        return self.maker == "add_context" or (len(self.arguments) == 2 and self.maker != "NoLegalPlan")

    @property
    def code(self):
        if self.has_template and self.maker != "add_context" and isinstance(self.arguments[0], ast.Constant):
            return self.arguments[0].value
        return None

    @property
    def template(self):
        """The template, or None if it is not a plain string."""
        return self.read_string(self.arguments[1])

    def read_string(self, node):
        node = self.resolve(node)
        if isinstance(node, ast.BinOp):
            parts = [self.read_string(node.left), self.read_string(node.right)]
            return None if None in parts else "".join(parts)
        return node.value if isinstance(node, ast.Constant) else None

    @property
    def fields(self):
        """The fields' names, or None if some come from a mapping that cannot be read here."""
        names = set()
        for keyword in self.keywords:
            if keyword.arg:
                names.add(keyword.arg)
            elif isinstance(mapping := self.resolve(keyword.value), ast.Dict) and all(mapping.keys):
                names |= {key.value for key in mapping.keys}
            else:
                return None
        return names

    def resolve(self, node):
        """Follow a name to the value that it was last given before this call."""
        if not isinstance(node, ast.Name):
            return node
        for scope in self.scopes:
            statements = scope.body if isinstance(scope, ast.Module) else ast.walk(scope)
            given = [one for one in statements if assigns(one, node.id) and one.lineno < node.lineno]
            if given:
                last = max(given, key=lambda one: one.lineno)
                return last if isinstance(last, ast.AugAssign) else last.value
        return node


def assigns(statement, name):
    if not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return False
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return any(getattr(target, "id", None) == name for target in targets)


def passes_on_a_message(node):
    """Whether a call's last argument becomes a warning or an error, as in `notes.append(...)` or `table.error(...)`."""
    if not isinstance(node, ast.Call) or not node.args:
        return False
    *owner, name = ast.unparse(node.func).split(".")
    if name == "append":
        return owner[-1].lstrip("_") in ("notes", "warnings")
    return name in ("key_error", "refuse") or (name == "error" and len(node.args) == 2)


def find_error_classes(trees):
    classes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    names = {"CodedError"}
    while more := {one.name for one in classes if names & {getattr(base, "id", "") for base in one.bases}} - names:
        names |= more
    return names


def find_sites(sources):
    """`sources` maps the names of files to their text."""
    trees = {name: ast.parse(text) for name, text in sources.items()}
    makers = {"Message", "add_context", "InputError", "KeyProblem"} | find_error_classes(trees.values()) - {
        "CodedError"
    }
    sites = []

    def visit(node, file, scopes):
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in makers:
            arguments = node.args[1:] if node.func.id == "KeyProblem" else node.args
            sites.append(Site(f"{file}:{node.lineno}", node.func.id, arguments, node.keywords, scopes))
        elif passes_on_a_message(node):
            sites.append(Site(f"{file}:{node.lineno}", "passed on", node.args[-1:], [], scopes))
        for child in ast.iter_child_nodes(node):
            visit(child, file, [node, *scopes] if isinstance(node, FUNCTIONS) else scopes)

    for file, tree in trees.items():
        visit(tree, file, [tree])
    return sites


def read_source():
    return {path.relative_to(SOURCE).as_posix(): path.read_text("utf-8") for path in sorted(SOURCE.rglob("*.py"))}


if __name__ == "__main__":
    for code, template in sorted({(site.code, site.template) for site in find_sites(read_source()) if site.code}):
        print(f"{code}: {template}")

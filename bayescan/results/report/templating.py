"""The templates of web pages."""

import base64

import jinja2

from bayescan.results.wording.text import cell


def as_base64(content: bytes) -> str:
    """Some bytes as text that a page can hold."""
    return base64.b64encode(content).decode()


def template(name: str, package: str = "bayescan.results.report") -> jinja2.Template:
    """One of the templates of a package. It escapes whatever it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"base64": as_base64, "kind": lambda part: type(part).__name__}
    environment.filters |= {"cell": cell}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)

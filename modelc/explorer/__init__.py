"""A local page on which a model's curves, R0 and stability follow its sliders.

`explored_model`, `verdicts` and `worker` hold the logic, and need neither Bokeh nor a browser.
`charts` and `page` show it, and `server` serves it.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from modelc.codegen import build as build
from modelc.errors import optional_module
from modelc.explorer.explored_model import ExploredModel, read_data
from modelc.spec import Model as Model

if TYPE_CHECKING:
    from modelc.explorer.server import Explorer

_FRAME_HEIGHT = 720
_on_port: dict[int, "Explorer"] = {}


def explore(
    module: Any,
    data: Any = None,
    observe: Any = None,
    *,
    parameters: Mapping[Any, float] | None = None,
    initial: Mapping[Any, float] | None = None,
    port: int = 0,
    **reading: Any,
) -> "Explorer":
    """Show a slider for each parameter and initial value, with the curves, R0 and stability.

    In a notebook the page appears under the cell. Elsewhere its address is printed. It is served
    in the background until Python ends, or until the result's `close()`.

    Args:
        module: A Model, or a generated module.
        data: Observations to draw beside the curves, in any form that `modelc.fit` takes.
        observe: `{column: state or output}`, or names that are both.
        parameters: Values at which sliders start, in place of the defaults.
        initial: The same for initial values.
        port: The port on the loopback address, by default a free one. An earlier page that
            asked for the same port is closed.
        reading: The keywords of `modelc.fit` that say how to read the data, such as `increments`.
    """
    optional_module("bokeh", "explore")
    from modelc.explorer.server import Explorer, in_notebook

    subject = ExploredModel(
        module, parameters, initial, read_data(module, data, observe, **reading)
    )
    if port and port in _on_port:  # A cell is being run again.
        _on_port[port].close()
    _on_port[port] = explorer = Explorer(subject, port)
    if in_notebook():
        from IPython.display import IFrame, display

        display(IFrame(explorer.url, "100%", _FRAME_HEIGHT, extras=['allow="clipboard-write"']))
    else:
        print(explorer.url, flush=True)
    return explorer

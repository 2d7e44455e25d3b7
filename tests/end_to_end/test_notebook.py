"""The example notebook, in a real kernel."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "docs" / "example.ipynb"


@pytest.mark.lengthy
def test_it_is_shipped_clean_and_shows_tables_bars_and_plots(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    run, table, plot, _, overlay = (cell.outputs for cell in cells)
    streams = {output.name for output in run if output.output_type == "stream"}
    assert streams == {"stderr"}
    assert any("\rEffective samples" in output.get("text", "") for output in run)
    assert "Tolerance met" in run[-1].data["text/html"]
    assert "mass_difference" in table[-1].data["text/html"]
    assert all("image/png" in outputs[-1].data for outputs in (plot, overlay))

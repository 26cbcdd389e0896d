import subprocess
import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_work_that_passes_the_limit_on_address_space_is_refused():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**28, 2**28));"
        "from segapp._base.limits import check_memory; check_memory(2**28, 'Solving')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "Solving needs about 0.3 GB" in done.stderr

import json
import re
import subprocess
import sys

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,"
CHECKS += "response_schema_conformance,response_headers_conformance,unsupported_method"


def test_every_reference_resolves_and_every_operation_is_described(server):
    document = server.http.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r"#/components/schemas/([\w-]+)", json.dumps(document))) <= set(schemas)
    assert set(schemas["Event"]["discriminator"]["mapping"]) == {
        "sample",
        "anomaly",
        "report",
        "gap",
    }
    assert "HTTPValidationError" not in schemas
    assert all(op["description"] for path in document["paths"].values() for op in path.values())
    assert server.http.get("/docs").status_code == 200


def test_schemathesis_finds_no_server_error(keyed_server, tmp_path):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{keyed_server.url}/openapi.json"]
    command += ["--header", f"Authorization: Bearer {keyed_server.key}", "--checks", CHECKS]
    command += ["--seed", "1", "--max-examples", "15", "--phases", "examples,coverage,fuzzing"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert int(re.search(r"(\d+) generated", ran.stdout)[1]) > 300
    assert "Traceback" not in keyed_server.log

"""Serve a problem by UM-Bridge, the HTTP protocol by which UQ tools in any language call a model.

    python examples/umbridge_server.py examples/sill.yaml depth_gauge

The model is called "forward". It takes one vector, of the inputs in the problem's order, and
returns a flat vector for each named output. `umbridge.serve_models` would listen on every network
interface, so the five requests are answered here.
"""

import argparse
import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import hyperuq


def server(problem: object, outputs: list[str], host: str, port: int) -> ThreadingHTTPServer:
    """Return a server for these outputs of the problem, which has not begun to serve."""
    model = hyperuq.forward_model(problem)
    no_runs = model({name: [] for name in model.inputs}, variables=outputs)
    sizes = [no_runs[name].sum("sample").size for name in outputs]

    def evaluate(request: dict) -> dict:
        [vector] = request["input"]
        run = model([vector], variables=outputs).isel(sample=0)
        if run.status != "ok":
            raise ValueError(run.status.item())
        return {"output": [run[name].values.ravel().tolist() for name in outputs]}

    answers = {
        "/Info": lambda _: {"protocolVersion": 1.0, "models": ["forward"]},
        "/ModelInfo": lambda _: {"support": {"Evaluate": True}},
        "/InputSizes": lambda _: {"inputSizes": [len(model.inputs)]},
        "/OutputSizes": lambda _: {"outputSizes": sizes},
        "/Evaluate": evaluate,
    }

    class Handler(BaseHTTPRequestHandler):
        def answer(self) -> None:
            try:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                found = answers[self.path](json.loads(body or "{}"))
                code, reply = 200, json.dumps(found, allow_nan=False)
            except (KeyError, TypeError, ValueError) as error:
                cause = {"type": "InvalidInput", "message": str(error)}
                code, reply = 400, json.dumps({"error": cause})
            self.send_response(code)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(reply.encode())

        do_GET = do_POST = answer

    return ThreadingHTTPServer((host, port), Handler)


def from_arguments(arguments: list[str] | None = None) -> ThreadingHTTPServer:
    """Return the server that a command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem")
    parser.add_argument("outputs", nargs="+")
    parser.add_argument("--host", default="127.0.0.1", help="Default: this machine only.")
    parser.add_argument("--port", default=4242, type=int)
    return server(**vars(parser.parse_args(arguments)))


if __name__ == "__main__":
    from_arguments().serve_forever()

"""Where the two sides meet."""

from dataclasses import dataclass, replace

LOOPBACK, DEFAULT_PORT = "127.0.0.1", 5020


@dataclass(frozen=True)
class Addresses:
    """Where an estimator finds its simulator, and where it serves its estimates."""

    host: str  # of the simulator
    port: int
    wait_s: float  # for it to appear, or to come back
    serve: tuple[str, int] | None  # where to serve the estimates

    def reaching(self, port: int) -> "Addresses":
        """For a client on the machine where the simulator has opened `port`."""
        return replace(
            self, host={"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host), port=port
        )

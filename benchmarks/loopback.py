"""Join several JAX processes on one machine, with every socket on the loopback address."""

import jax
from jax._src import distributed, xla_bridge
from jaxlib import _jax


def join_on_loopback(port: int, number: int, n_processes: int) -> None:
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, n_processes, number, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )
    # Gloo would listen on whatever the host's name resolves to, and JAX has no public way to choose.
    gloo = _jax.make_gloo_tcp_collectives(distributed.global_state.client, hostname="127.0.0.1")
    xla_bridge.register_backend_factory("cpu", lambda: xla_bridge.make_cpu_client(gloo), fail_quietly=False)

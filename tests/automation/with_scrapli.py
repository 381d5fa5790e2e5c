"""Drives a router with scrapli, and prints what it saw.

Arguments: HOST USER PASSWORD TRANSPORT
"""

import json
import sys

from scrapli import AuthOptions, Cli, SessionOptions, TransportBinOptions, TransportSsh2Options

host, user, password, transport = sys.argv[1:]
transports = {
    "bin": TransportBinOptions(ssh_config_path="/dev/null", known_hosts_path="/dev/null"),
    "ssh2": TransportSsh2Options(),
}

with Cli(
    host,
    definition_file_or_name="cisco_iosxr",
    auth_options=AuthOptions(username=user, password=password),
    session_options=SessionOptions(operation_timeout_s=60),
    transport_options=transports[transport],
) as router:

    def configure(*lines):
        return router.send_inputs(list(lines), requested_mode="configuration")

    good = configure("interface Loopback8", f"description by {transport}", "commit")
    mistyped = configure("no-such-command")
    bad = configure("router bgp 64500", "neighbor 198.18.9.9", "shutdown", "commit")
    router.send_input("abort", requested_mode="configuration")
    running = router.send_input("show running-config")

report = {
    "good": good.result,
    "good_failed": good.failed,
    "mistyped_failed": mistyped.failed,
    "bad": bad.result,
    "running": running.result,
}
json.dump(report, sys.stdout)

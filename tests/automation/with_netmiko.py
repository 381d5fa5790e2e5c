"""Drives a router with netmiko, and prints what ntc-templates makes of its show commands.

Arguments: HOST USER PASSWORD COMMAND...
"""

import json
import sys

from netmiko import ConnectHandler

host, user, password, *commands = sys.argv[1:]

with ConnectHandler(
    device_type="cisco_xr",
    host=host,
    username=user,
    password=password,
    conn_timeout=60,
    read_timeout_override=60,
) as router:
    router.send_config_set(["interface Loopback7", "ipv4 address 192.0.2.7/32"])
    router.commit(label="by-netmiko", comment="a new loopback")

    router.send_config_set(["router bgp 64500", "neighbor 198.18.9.9", "shutdown"])
    try:
        router.commit()
        failure = None
    except ValueError as error:
        failure = str(error)
    reasons = router.send_command("show configuration failed")
    router.exit_config_mode()

    report = {"prompt": router.find_prompt(), "failure": failure, "reasons": reasons}
    for command in commands:
        report[command] = router.send_command(command, use_textfsm=True, raise_parsing_error=True)

json.dump(report, sys.stdout)

"""The asynchronous shell around the core: read, step, write, wait."""

from collections.abc import Callable

from triaxctl.controller.commands import Commands
from triaxctl.controller.core import Controller
from triaxctl.drivers.roles.devices import Devices, Switch
from triaxctl.records.layout import Status

# Puts a request to the operator, and has the controller's `answer` called when it is done.
Ask = Callable[[str, Controller], None]


async def present_commands(devices: Devices) -> Commands:
    """What the rig is doing now. Outputs are never zeroed."""

    async def is_on(switch: Switch | None) -> bool:
        return switch is not None and await switch.is_on()

    return Commands(
        ram_speed=0.0,
        cell=await devices.cell.set_point(),
        back=await devices.back.set_point(),
        base=await devices.base.set_point() if devices.base else 0.0,
        drainage_open=await is_on(devices.drainage_valve),
        base_open=await is_on(devices.base_valve),
        coupled=await is_on(devices.coupling),
        air=await devices.air.set_point() if devices.air else 0.0,
        inner=await devices.inner.set_point() if devices.inner else 0.0,
    )


async def drive(controller: Controller, devices: Devices, ask: Ask) -> None:
    """Run the test to its end. On every way out the ram stops, and the pressures stay."""
    time_s, phase, base = 0.0, controller.phase, controller.commands.base
    try:
        while not controller.finished:
            commands = controller.step(await devices.sensors.read(), time_s)
            await devices.frame.move(commands.ram_speed)
            await devices.cell.set_pressure(commands.cell)
            await devices.back.set_pressure(commands.back)
            if devices.base and commands.base != base:
                await devices.base.set_pressure(base := commands.base)
            if devices.torque:
                await devices.torque.move(commands.twist_speed)
            if devices.air:
                await devices.air.set_pressure(commands.air)
            if devices.inner:
                await devices.inner.set_pressure(commands.inner)
            if controller.phase is not phase:
                phase = controller.phase
                await _turn_switches(devices, commands)
                if controller.prompt:
                    ask(controller.prompt, controller)
            time_s = await devices.clock.wait(controller.period_s)
    except Exception as error:
        controller.end(Status.STOPPED, getattr(error, "cause", "error"), str(error) or repr(error))
        raise
    finally:
        controller.end(Status.INTERRUPTED, "operator", "The operator ended it.")
        controller.close()
        await devices.frame.move(0.0)
        if devices.torque:
            await devices.torque.move(0.0)


async def _turn_switches(devices: Devices, commands: Commands) -> None:
    for switch, on in (
        (devices.drainage_valve, commands.drainage_open),
        (devices.base_valve, commands.base_open),
        (devices.flushing_valve, commands.flushing),
        (devices.coupling, commands.coupled),
    ):
        if switch and await switch.is_on() != on:
            await switch.turn(on)

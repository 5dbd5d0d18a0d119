"""An episode as a figure, and as an animation that needs no display."""

from pathlib import Path

import numpy as np
from brian2 import ms
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from brian2wiring import InputError, Neurons, Spikes
from brian2wiring.plots import plot_raster
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from brian2wiring.support.figures import PALETTE, new_figure
from tasks.ant.body import JOINTS, STEP_SECONDS, Body, borrowed_body, bullet
from tasks.ant.coding import PERIOD_MS
from tasks.ant.episode import Episode

_SHOWN_STEPS = 100
_WIDTH, _HEIGHT, _STEPS_A_FRAME = 400, 225, 3


def episode_figure(episode: Episode, neurons: Neurons) -> Figure:
    """The spikes, joint angles and torques of the episode's first strides.

    Parameters
    ----------
    episode : Episode
        A finished episode.
    neurons : Neurons
        Those of the network, all of which were recorded.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fired = np.concatenate(episode.fired[:_SHOWN_STEPS])
    step, neuron = np.nonzero(fired)
    figure = new_figure(10, 11)
    raster, angles, torques = figure.subplots(3, sharex=True, height_ratios=[4, 1.2, 1.2])
    plot_raster(Spikes(neurons, neuron, step), raster, duration=len(fired) * ms)
    raster.set(title="", xlabel="")
    raster.tick_params(axis="y", labelsize=6)
    times = PERIOD_MS * np.arange(len(fired) // PERIOD_MS + 1)
    for k, joint in enumerate(JOINTS):
        angles.plot(times, np.array(episode.postures)[: len(times), k + 1], color=PALETTE[k], label=joint)
    angles.set_ylabel("angle (rad)")
    angles.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    shown = np.transpose(episode.actions[: len(times) - 1])
    mesh = torques.pcolormesh(times, np.arange(len(JOINTS) + 1) - 0.5, shown, cmap="RdBu_r", vmin=-1, vmax=1)
    torques.set(yticks=range(len(JOINTS)), yticklabels=JOINTS, xlabel="time (ms)")
    figure.colorbar(mesh, torques.inset_axes((1.02, 0, 0.015, 1)), label="torque / greatest")
    figure.suptitle(f"First strides of a walk of {episode.distance:.1f} m, which earned {episode.reward:.0f}")
    return figure


def check_animation(path: PathLike) -> None:
    """Refuse a file that an animation cannot be saved to, before the episode is run.

    Parameters
    ----------
    path : path
        The file.
    """
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path} must end in .gif.")
    check_writable(path)


def save_animation(episode: Episode, path: PathLike) -> None:
    """The episode as a GIF in real time, seen by a camera that follows the ant.

    Parameters
    ----------
    episode : Episode
        A finished episode.
    path : path
        The file.
    """
    check_animation(path)
    with borrowed_body() as body:
        frames = [_frame(body, episode, step) for step in range(0, len(episode.poses), _STEPS_A_FRAME)]
    palette = frames[len(frames) // 2].quantize(48)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with atomic_file(path) as scratch:
        duration = round(1000 * STEP_SECONDS * _STEPS_A_FRAME)
        first.save(
            scratch, "GIF", save_all=True, append_images=rest, duration=duration, loop=0, optimize=True
        )


def _frame(body: Body, episode: Episode, step: int) -> Image.Image:
    p, (position, orientation) = bullet(), episode.poses[step]
    body.pose(position, orientation, np.array(episode.postures[step][1:]))
    view = p.computeViewMatrixFromYawPitchRoll((position[0], position[1], 0.3), 2.7, 8, -42, 0, 2)
    lens = p.computeProjectionMatrixFOV(50, _WIDTH / _HEIGHT, 0.1, 30)
    pixels = p.getCameraImage(
        _WIDTH, _HEIGHT, view, lens, renderer=p.ER_TINY_RENDERER, physicsClientId=body.client
    )[2]
    frame = Image.fromarray(np.array(pixels, np.uint8).reshape(_HEIGHT, _WIDTH, 4)[..., :3])
    ImageDraw.Draw(frame).text((8, 6), f"{step * STEP_SECONDS:.1f} s    {position[0]:.1f} m", fill="black")
    return frame

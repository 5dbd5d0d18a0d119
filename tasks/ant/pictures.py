"""An episode as a figure, and as an animation that needs no display."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from brian2wiring import InputError, Neurons
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from skeletons.control import plots
from tasks.ant.body import JOINTS, STEP_SECONDS, Body, borrowed_body, bullet
from tasks.ant.coding import LOOP
from tasks.ant.episode import AntEpisode

_WIDTH, _HEIGHT, _STEPS_A_FRAME = 400, 225, 3


def episode_figure(episode: AntEpisode, neurons: Neurons) -> Figure:
    """The spikes, joint angles and torques of the episode's first strides."""
    angles = dict(zip(JOINTS, np.transpose(episode.postures)[1:], strict=True))
    figure = plots.episode_figure(
        episode, neurons, LOOP, angles, JOINTS, ("angle (rad)", "torque / greatest")
    )
    figure.suptitle(f"First strides of a walk of {episode.distance:.1f} m, which earned {episode.reward:.0f}")
    return figure


def check_animation(path: PathLike) -> None:
    """Refuse a file that an animation cannot be saved to, before the episode is run."""
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path} must end in .gif.")
    check_writable(path)


def save_animation(episode: AntEpisode, path: PathLike) -> None:
    """The episode as a GIF in real time, seen by a camera that follows the ant."""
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


def _frame(body: Body, episode: AntEpisode, step: int) -> Image.Image:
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

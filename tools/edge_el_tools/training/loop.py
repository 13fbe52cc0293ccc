"""The training run: seeded, resumable after any epoch, and blind to the test cells."""

from __future__ import annotations

import copy
import math
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.linear_model import Ridge
from torch import Tensor
from tqdm import tqdm

from edge_el.errors import DataError
from edge_el.inference.preprocess import prepare_cell
from edge_el_tools.data.cell_data import LabelledCell
from edge_el_tools.data.cell_source import CellSource, side_of
from edge_el_tools.evaluation.cell_metrics import accuracy, auc, best_threshold
from edge_el_tools.training.checkpoint import Checkpoint, read_torch_file, write_torch_file
from edge_el_tools.training.losses import cell_loss, mapping_losses
from edge_el_tools.training.mapping import Mapped, MappingNetwork, Network, pooled_logits
from edge_el_tools.training.networks import MobileBlock
from edge_el_tools.training.packs import SamplePack, endless_packs
from edge_el_tools.training.pictures import Picture, read_picture
from edge_el_tools.training.pretrained import starting_bundle, starting_network
from edge_el_tools.training.recipe import DEFAULT_TEACHER, TrainingRecipe
from edge_el_tools.training.samples import Samples
from edge_el_tools.training.speed import compiled_for, fast_precision
from edge_el_tools.training.teacher import Teacher
from edge_el_tools.training.unpacking import for_each_cell

# The first layers cost as much as all the rest, and settle within this share of a run.
_EARLY_LAYERS_SHARE, _MOST_EARLY_STEPS = 0.14, 400
_PLACE_STRIDE = 16
_MAX_GRADIENT = 5.0
_EXAMPLES = 96


def train(recipe: TrainingRecipe, out: Path) -> Path:
    """Train into the folder `out`, from its last finished epoch on; return the model's path."""
    sets = CellSource.of(asdict(recipe)).load_sets()
    cells = [cell for one_set in sets.values() for cell in one_set]
    side_of(cells, "train")  # raises if it lacks a class
    validation = side_of(cells, "val")
    state = read_torch_file(out / "state.pt") if (out / "state.pt").exists() else None
    if state:
        recipe = _resumed_recipe(state, recipe, out)
    out.mkdir(parents=True, exist_ok=True)
    run = _Run(recipe, [[c for c in one_set if c.split == "train"] for one_set in sets.values()])
    if state:
        run.resume(state)
    inputs = [prepare_cell(cell.read(), recipe.size, recipe.input_form) for cell in validation]
    truth = [cell.defective for cell in validation]
    while len(run.history) < recipe.epochs:
        losses = run.train_epoch()
        scores = _predict(run.average, inputs, run.device)
        threshold = best_threshold(scores, truth)
        run.finish_epoch(auc(scores, truth))
        Checkpoint(run.average, recipe, threshold).save(out / "model.pt")
        run.save(out / "state.pt")
        parts = ", ".join(f"{name} {value:.3f}" for name, value in losses.items())
        print(
            f"epoch {len(run.history)}/{recipe.epochs}: loss {sum(losses.values()):.3f} ({parts}); "
            f"val AUC {run.history[-1]:.3f}{_by_set(scores, validation, sets)}, "
            f"accuracy {accuracy(scores, truth, threshold):.1%} at threshold {threshold:.2f}",
            flush=True,
        )
    return out / "model.pt"


def _resumed_recipe(state: Mapping[str, Any], asked: TrainingRecipe, out: Path) -> TrainingRecipe:
    stored = state.get("recipe", {})
    if "maps" not in stored:  # a run of format 1 ends as the network that it began as
        asked = replace(asked, maps=False, packing=False, teacher="none")
    if not stored or TrainingRecipe.from_stored(stored) != asked:
        raise DataError(f"{out} holds a run with other settings; choose another --out")
    return asked


def _by_set(
    scores: NDArray[Any], cells: Sequence[LabelledCell], sets: Mapping[str, Sequence[LabelledCell]]
) -> str:
    truth = np.array([cell.defective for cell in cells])
    members = {name: set(one_set) for name, one_set in sets.items()}
    chosen = {name: [cell in held for cell in cells] for name, held in members.items()}
    aucs = {name: auc(scores[own], truth[own]) for name, own in chosen.items()}
    parts = [f"{name} {value:.3f}" for name, value in aucs.items() if math.isfinite(value)]
    return f" ({', '.join(parts)})" if len(parts) > 1 else ""


def _descriptions(teacher: str, pictures: Sequence[Picture]) -> list[NDArray[Any]] | None:
    if teacher == "none":
        return None
    try:
        return Teacher(DEFAULT_TEACHER if teacher == "auto" else teacher).describe(
            [picture.pixels for picture in pictures], [picture.cell_size for picture in pictures]
        )
    except DataError as error:
        if teacher != "auto":
            raise
        print(f"Training without a teacher: {error}", file=sys.stderr)
        return None


def _example_batch(recipe: TrainingRecipe, picture_sets: Sequence[Sequence[Picture]]) -> Tensor:
    samples = Samples(picture_sets, drawn_faults=recipe.drawn_faults)
    packs = endless_packs(samples, recipe.packs_cells, np.random.default_rng(recipe.seed))
    inputs = [pack.input(recipe.size, recipe.input_form) for pack in islice(packs, _EXAMPLES)]
    return _as_batch(inputs, torch.device("cpu"))


class _Run:
    def __init__(self, recipe: TrainingRecipe, sets: Sequence[Sequence[LabelledCell]]) -> None:
        self.recipe = recipe
        self.history: list[float] = []  # validation AUC of each finished epoch
        self.rate_factor = 1.0
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        picture_sets = [[read_picture(cell) for cell in cells] for cells in sets if cells]
        pictures = [picture for one_set in picture_sets for picture in one_set]
        torch.manual_seed(recipe.seed)
        self.network = starting_network(recipe, partial(_example_batch, recipe, picture_sets))
        self.network.to(self.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        if recipe.start != "random":
            # Their gradient is over half of a CPU step, and ImageNet's small filters carry over.
            for block in self.network.modules():
                if isinstance(block, MobileBlock):
                    block.conv_dw.requires_grad_(False)
        self.average = copy.deepcopy(self.network).eval()
        self._trained = [p for p in self.network.parameters() if p.requires_grad]
        groups = [
            {"params": [p for p in self._trained if p.ndim > 1], "weight_decay": 0.05},
            {"params": [p for p in self._trained if p.ndim == 1], "weight_decay": 0.0},
        ]
        self.optimizer = torch.optim.AdamW(groups, fused=True)
        # The teacher takes minutes, so it comes after all that can refuse a wrong --start.
        teacher = recipe.teacher if recipe.has_decoder else "none"
        descriptions = _descriptions(teacher, pictures)
        places = math.ceil(recipe.size / _PLACE_STRIDE)
        self._samples = Samples(picture_sets, descriptions, places, recipe.drawn_faults)
        self._steps = max(len(pictures) // recipe.batch, 1)
        self._compiled = compiled_for(self.network, self._steps * recipe.epochs)
        self._defective_share = float(np.mean([one.probability >= 0.5 for one in pictures]))
        from_bundle = starting_bundle(recipe.start) is not None
        early_epochs = min(_EARLY_LAYERS_SHARE * recipe.epochs, _MOST_EARLY_STEPS / self._steps)
        self._early_epochs = 0 if from_bundle else early_epochs
        if from_bundle and descriptions and isinstance(self.network, MappingNetwork):
            self._restore_imitation(self.network)

    @torch.no_grad()
    def _restore_imitation(self, network: MappingNetwork) -> None:
        """No bundle holds the layer that imitates the teacher, so it is fitted by ridge regression.

        Left random, its gradient would undo what the bundle knows.
        """
        packs = endless_packs(self._samples, False, np.random.default_rng(self.recipe.seed))
        given, wanted = [], []
        for pack in islice(packs, 3 * _EXAMPLES):
            if (described := pack.samples[0].descriptions) is not None:
                planes = pack.input(self.recipe.size, self.recipe.input_form)
                features = self.average(_as_batch([planes], self.device)).features
                known = described.any(axis=2)
                given.append(features[0].permute(1, 2, 0).cpu().numpy()[known])
                wanted.append(described[known])
        if given:
            fitted = Ridge().fit(np.concatenate(given), np.concatenate(wanted))
            network.imitate.weight.copy_(torch.from_numpy(fitted.coef_)[..., None, None])
            cast(Tensor, network.imitate.bias).copy_(torch.from_numpy(fitted.intercept_))

    def resume(self, state: Mapping[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self.average.load_state_dict(state["average"])
        self.optimizer.load_state_dict(state["optimizer"])
        self.history, self.rate_factor = state["history"], state["rate_factor"]

    def save(self, path: Path) -> None:
        state = {
            "recipe": asdict(self.recipe),
            "network": self.network.state_dict(),
            "average": self.average.state_dict(),
            "optimizer": self.optimizer.state_dict(),
            "history": self.history,
            "rate_factor": self.rate_factor,
        }
        write_torch_file(path, state)

    def train_epoch(self) -> dict[str, float]:
        """Returns the mean of each loss."""
        recipe, epoch = self.recipe, len(self.history)
        rng = np.random.default_rng([recipe.seed, epoch])
        torch.manual_seed(int(rng.integers(2**31)))
        if recipe.start != "random" and epoch >= self._early_epochs:
            for layer in self.network.early_layers():
                layer.requires_grad_(False).eval()
        packs = endless_packs(self._samples, recipe.packs_cells, rng)
        means: dict[str, float] = defaultdict(float)
        for index in tqdm(range(self._steps), f"epoch {epoch + 1}", leave=False, disable=None):
            step = epoch * self._steps + index
            for group in self.optimizer.param_groups:
                progress = step / (self._steps * recipe.epochs)
                group["lr"] = recipe.learning_rate * self._rate(progress)
            losses = self._losses(sorted(islice(packs, recipe.batch), key=lambda one: one.slots))
            self.optimizer.zero_grad()
            torch.stack(list(losses.values())).sum().backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(self._trained, _MAX_GRADIENT)
            self.optimizer.step()
            self._update_average(step)
            for name, loss in losses.items():
                means[name] += loss.item() / self._steps
        return means

    def finish_epoch(self, validation_auc: float) -> None:
        self.history.append(validation_auc)
        epochs_since_best = len(self.history) - 1 - int(np.argmax(self.history))
        if epochs_since_best and epochs_since_best % 2 == 0:
            self.rate_factor /= 2

    def _rate(self, progress: float) -> float:
        if self.recipe.schedule == "plateau":
            return self.rate_factor
        return min(0.04 + progress / 0.08, 0.5 * (1 + math.cos(math.pi * progress)))

    def _losses(self, packs: Sequence[SamplePack]) -> dict[str, Tensor]:
        recipe = self.recipe
        inputs = [pack.input(recipe.size, recipe.input_form) for pack in packs]
        samples = [sample for pack in packs for sample in pack.samples]
        targets = torch.tensor([float(one.probability) for one in samples], device=self.device)
        # Freezing the early layers would have it compiled a second time.
        forward = self._compiled if len(self.history) >= self._early_epochs else self.network
        with fast_precision(self.device):
            answer = forward(_as_batch(inputs, self.device))
        if isinstance(answer, Mapped):
            answer = for_each_cell(answer, packs)
        # A crop across gaps may rightly look damaged, so its being sound teaches nothing.
        told = [i for i, one in enumerate(samples) if one.whole_cell or one.probability >= 0.5]
        told = told or [0]
        logits = _logits(answer)[told]
        losses = {"labels": cell_loss(logits, targets[told], recipe, self._defective_share)}
        if isinstance(self.network, MappingNetwork):
            losses |= mapping_losses(self.network, answer, samples)
        return losses

    @torch.no_grad()
    def _update_average(self, step: int) -> None:
        """A running mean of the weights over roughly the last tenth of the steps so far."""
        share = 10 / (step + 10)
        own, new = self.average.state_dict().values(), self.network.state_dict().values()
        for mean, current in zip(own, new, strict=True):
            if mean.is_floating_point():
                mean.lerp_(current, share)


def _logits(answer: Mapped | tuple[Tensor, Tensor]) -> Tensor:
    first = answer[0].float()
    return pooled_logits(first) if isinstance(answer, Mapped) else first[:, 0]


@torch.no_grad()
def _predict(
    network: Network, inputs: Sequence[NDArray[Any]], device: torch.device
) -> NDArray[Any]:
    with fast_precision(device):
        logits = [
            _logits(network(_as_batch(inputs[first : first + 8], device)))
            for first in range(0, len(inputs), 8)
        ]
    return torch.cat(logits).sigmoid().cpu().numpy()


def _as_batch(inputs: Sequence[NDArray[Any]], device: torch.device) -> Tensor:
    return (
        torch.from_numpy(np.stack(inputs)).to(device).contiguous(memory_format=torch.channels_last)
    )

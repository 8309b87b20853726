"""The networks' architecture, their fitting, and their conversion to int8. Needs TensorFlow."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from models.examples import Examples, Portion
from models.network import FULL_CODE, Codes, FeatureShape, sealed, softmax
from waveform.arrays import Floats

_BATCH = 128  # trades steady batch statistics against the number of steps in a pass
_FEWEST_STEPS = 60  # fewer would leave the batch normalisation unsettled
_RANGE_EXAMPLES = 1_500  # to set the int8 ranges; more cover rarer activations but convert slower
_LOG_OF_NOTHING = -1e4  # finite, so that its gradient is too
_TEMPERATURES = np.geomspace(0.4, 4.0, 60)  # tried for calibration, in steps of 4 %

# One thread adds in one order, so a seed gives the same weights on any number of cores.
tf.config.threading.set_intra_op_parallelism_threads(1)
tf.config.threading.set_inter_op_parallelism_threads(1)
tf.config.experimental.enable_op_determinism()


class Learner:
    """A network in training. Convolutions read the Lissajous images, others read the traces along
    the cycles, and dense layers join both with the scalars."""

    def __init__(self, shape: FeatureShape, seed: int) -> None:
        keras.utils.set_random_seed(seed)
        self.shape, self._seed = shape, seed
        self._model = _architecture(shape)

    def copy(self) -> "Learner":
        clone = Learner(self.shape, self._seed)
        clone._model.set_weights(self._model.get_weights())
        return clone

    def fit(self, mixture: Sequence[Portion], draws: int, rate: float) -> None:
        """Train on so many examples, in batches that mix these portions."""
        steps = max(_FEWEST_STEPS, draws // _BATCH)
        warm_up = steps // 20
        schedule = keras.optimizers.schedules.CosineDecay(
            rate / 100, steps - warm_up, alpha=0.01, warmup_target=rate, warmup_steps=warm_up
        )
        optimizer = keras.optimizers.AdamW(schedule, weight_decay=0.05)
        weights = self._model.trainable_variables

        def descend(codes: Any, truths: Any, smoothing: Any) -> None:
            with tf.GradientTape() as tape:
                logits = self._model(tf.cast(codes, tf.float32) / FULL_CODE, training=True)
                error = _loss(logits, truths, smoothing)
            optimizer.apply(tape.gradient(error, weights), weights)

        optimizer.build(weights)
        compiled, rng = tf.function(descend), np.random.default_rng(self._seed)
        for _ in range(steps):
            drawn = zip(*(part.draw(_BATCH, rng) for part in mixture), strict=True)
            compiled(*map(np.concatenate, drawn))

    def export(self, held_out: Examples) -> bytes:
        """The `.tflite` file. Its logits are divided by the temperature that makes their softmax
        the best forecast on examples that the network has not seen."""
        logits = self._logits(held_out.codes)
        temperature = max(
            _TEMPERATURES,
            key=lambda t: np.log((softmax(logits / t) * held_out.truths).sum(axis=1)).sum(),
        )
        calibrated = self.copy()._model
        last = calibrated.layers[-1]
        last.set_weights([weights / temperature for weights in last.get_weights()])
        return _to_int8(calibrated, self.shape, held_out.codes[:_RANGE_EXAMPLES])

    def _logits(self, codes: Codes) -> Floats:
        batches = np.array_split(codes, math.ceil(len(codes) / 512))
        return np.vstack([self._model(batch / FULL_CODE) for batch in batches]).astype(np.float64)


def _loss(logits: Any, truths: Any, smoothing: Any) -> Any:
    """Cross-entropy. Where a label leaves several answers open, their probabilities add up."""
    logs = tf.nn.log_softmax(logits)
    right = tf.reduce_logsumexp(tf.where(truths, logs, _LOG_OF_NOTHING), axis=1)
    return -tf.reduce_mean((1 - smoothing) * right + smoothing * tf.reduce_mean(logs, axis=1))


def _architecture(shape: FeatureShape) -> Any:
    layers = keras.layers

    def activated(layer: Any, tensor: Any) -> Any:
        # A bounded activation keeps the int8 steps fine.
        return layers.ReLU(6.0)(layers.BatchNormalization(momentum=0.95)(layer(tensor)))

    features = keras.Input((sum(shape.sizes),))
    images_end, traces_end, _ = np.cumsum(shape.sizes).tolist()
    images = layers.Reshape(shape.images)(features[:, :images_end])
    for filters, kernel in ((16, 4), (24, 3), (24, 3)):
        images = activated(layers.Conv2D(filters, kernel, 2, "same", use_bias=False), images)
    image_features = activated(layers.Dense(48, use_bias=False), layers.Flatten()(images))

    cycles, values = shape.traces
    traces = layers.Reshape((cycles, 1, values))(features[:, images_end:traces_end])
    for filters, kernel in ((96, 1), (48, 2)):
        traces = activated(layers.Conv2D(filters, (kernel, 1), use_bias=False), traces)
    trace_features = activated(layers.Dense(96, use_bias=False), layers.Flatten()(traces))
    extremes = layers.Flatten()(layers.MaxPooling2D((cycles - 1, 1))(traces))
    scalars = activated(layers.Dense(64, use_bias=False), features[:, traces_end:])

    joined = layers.Concatenate()(
        [layers.Dropout(0.3)(image_features), trace_features, extremes, scalars]
    )
    for units in (128, 64):
        joined = activated(layers.Dense(units, use_bias=False), layers.Dropout(0.1)(joined))
    return keras.Model(features, layers.Dense(len(shape.answers))(joined))


def _to_int8(model: Any, shape: FeatureShape, samples: Codes) -> bytes:
    def representative() -> Iterator[list[Floats]]:
        for codes in samples:
            yield [codes[None].astype(np.float32) / FULL_CODE]

    signature = [tf.TensorSpec((1, sum(shape.sizes)), tf.float32, name=shape.name)]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        model.export(folder, input_signature=signature, verbose=False)
        converter = tf.lite.TFLiteConverter.from_saved_model(folder)
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = representative
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
        return sealed(bytes(converter.convert()))

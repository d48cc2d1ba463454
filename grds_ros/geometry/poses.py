"""What planar and spatial poses share, and what sensor code needs of them."""

from abc import abstractmethod

import numpy as np

from grds_ros.geometry.elementwise import Entries, join, join_matrix, split
from grds_ros.geometry.spaces import Array, Mask, Space


class PoseSpace(Space):
    """Rigid motions. A state and a step both hold `axes` numbers of position, then the rotation.

    A subclass gives the group's formulas on entries (see `elementwise`); all else follows.
    A pose x is parent←own: it takes points from its own frame to its parent's. Steps are on its
    own axes. The notation is that of Solà, Deray and Atchuthan, "A micro Lie theory for state
    estimation in robotics", and φ^ is the matrix of the cross product with φ.
    """

    axes: int
    ros_axes: tuple[int, ...]
    """The rows of a ROS covariance, of (x, y, z, about x, about y, about z), that a step has."""
    linear = False

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def _compose(self, x: Entries, z: Entries) -> Entries:
        """x·z, in canonical form."""

    @abstractmethod
    def _between(self, x: Entries, y: Entries) -> Entries:
        """x⁻¹·y. Positions are subtracted first, so large ones lose nothing."""

    @abstractmethod
    def _exp(self, step: Entries) -> Entries:
        """Exp(step)."""

    @abstractmethod
    def _log(self, x: Entries) -> Entries:
        """Log(x), which turns by at most π."""

    @abstractmethod
    def _log_jacobian(self, step: Entries) -> Entries:
        """J_r⁻¹(step): the derivative of Log(Exp(step)·Exp(δ)) in δ, row by row."""

    @abstractmethod
    def _inverse_adjoint(self, x: Entries) -> Entries:
        """The adjoint of x⁻¹, row by row."""

    @abstractmethod
    def rotation(self, x: Array) -> Array:
        """Return the (axes, axes) matrix that turns the pose's own axes into its parent's."""

    @abstractmethod
    def from_rotation(self, position: Array, rotation: Array) -> Array:
        """Return the pose with this position and rotation matrix."""

    @abstractmethod
    def to_ros(self, x: Array) -> Array:
        """Return the pose as (x, y, z, qx, qy, qz, qw)."""

    @abstractmethod
    def from_ros(self, pose: Array) -> Array:
        """Return the state of (x, y, z, qx, qy, qz, qw), or raise InputError if it is no pose."""

    def compose(self, x: Array, z: Array) -> Array:
        return join(self._compose(split(x), split(z)))

    def between(self, x: Array, y: Array) -> Array:
        return join(self._between(split(x), split(y)))

    def inverse(self, z: Array) -> Array:
        return self.between(z, self.identity())

    def retract(self, x: Array, step: Array) -> Array:
        return join(self._compose(split(x), self._exp(split(step))))

    def local(self, x: Array, y: Array) -> Array:
        return join(self._log(self._between(split(x), split(y))))

    def adjoint(self, x: Array) -> Array:
        return join_matrix(self._inverse_adjoint(split(self.inverse(x))))

    def inverse_adjoint(self, x: Array) -> Array:
        """Return the adjoint of x⁻¹, which takes a step on the left to the same on the right."""
        return join_matrix(self._inverse_adjoint(split(x)))

    def log_jacobian(self, step: Array) -> Array:
        return join_matrix(self._log_jacobian(split(step)))

    def about(self, x: Array, origin: Array) -> Array:
        """Return a pose with its position counted from the point `origin`."""
        shifted = x.copy()
        shifted[..., : self.axes] -= origin
        return shifted

    def retract_left(self, x: Array, step: Array, origin: Array) -> Array:
        """Return Exp(step)·x, for a step on the parent's axes that turns about `origin`."""
        moved = join(self._compose(self._exp(split(step)), split(self.about(x, origin))))
        moved[..., : self.axes] += origin
        return moved

    def local_left(self, x: Array, y: Array, origin: Array) -> Array:
        """Return the step with which `retract_left` takes x to y."""
        back = self._between(split(self.about(x, origin)), self.identity().tolist())
        return join(self._log(self._compose(split(self.about(y, origin)), back)))

    def recentring(self, old: Array, new: Array) -> Array:
        """Return the matrix that takes a left step about the point `old` to one about `new`."""
        return self.inverse_adjoint(self.about(self.identity(), old - new))

    def linearize(self, source: Array, target: Array, z: Array) -> tuple[Array, Array, Array]:
        """For r = Log(z⁻¹·d) with d = source⁻¹·target: ∂r/∂target = J_r⁻¹(r), and
        ∂r/∂source = −J_r⁻¹(r) Ad(d⁻¹).
        """
        relative = self._between(split(source), split(target))
        residual = self._log(self._between(split(z), relative))
        by_target = join_matrix(self._log_jacobian(residual))
        return join(residual), -by_target @ join_matrix(self._inverse_adjoint(relative)), by_target

    def normal_equations(
        self, x: Array, others: Array, values: Array, information: Array, outgoing: Mask
    ) -> tuple[Array, Array]:
        """The same sums as the base class, on plain floats: a node does this on every tick."""
        dim, own = self.dim, x.tolist()
        minus_unit = [0.0] * (dim * dim)
        minus_unit[:: dim + 1] = [-1.0] * dim
        numbers: list[float] = []
        for other, z, out in zip(others.tolist(), values.tolist(), outgoing.tolist(), strict=True):
            relative = self._between(own, other) if out else self._between(other, own)
            residual = self._log(self._between(z, relative))
            numbers += self._log_jacobian(residual)
            numbers += self._inverse_adjoint(relative) if out else minus_unit
            numbers += residual
        rows = np.fromiter(numbers, float, len(numbers)).reshape(-1, 2 * dim + 1, dim)
        # For each reading: J_r⁻¹, the factor that makes it minus the Jacobian in x, and r.
        descents = rows[:, :dim] @ rows[:, dim:-1]
        weighted = (information @ descents).reshape(-1, dim)
        return descents.reshape(-1, dim).T @ weighted, rows[:, -1].ravel() @ weighted

    def origin_at(self, x: Array) -> Array:
        origin = self.identity()
        origin[: self.axes] = x[: self.axes]
        return origin

    def turn(self, steps: Array) -> Array:
        return np.asarray(np.linalg.norm(steps[..., self.axes :], axis=-1))

    def transform(self, x: Array, point: Array) -> Array:
        """Return, in the parent's frame, a point that is given in the frame of `x`."""
        return x[..., : self.axes] + (self.rotation(x) @ point[..., None])[..., 0]

    def angle(self, x: Array, y: Array) -> Array:
        """Return the angle of the rotation between two poses, from 0 to π."""
        turn = self._log(self._between(split(x), split(y)))[self.axes :]
        return np.sqrt(sum(entry * entry for entry in turn))

    def covariance_to_ros(self, x: Array, covariance: Array) -> Array:
        """Return the 6×6 ROS covariance T C Tᵀ of a pose's own (dim, dim) covariance C.

        ROS states errors on the parent's fixed axes, so T = diag(R, R) for the pose's rotation R.
        The axes that a planar pose lacks get zeros.
        """
        turn = self._to_parent_axes(x)
        return turn @ covariance @ np.swapaxes(turn, -1, -2)

    def covariance_from_ros(self, x: Array, covariance: Array) -> Array:
        """Undo `covariance_to_ros`."""
        turn = self._to_parent_axes(x)[..., self.ros_axes, :]
        kept = covariance[..., self.ros_axes, :][..., self.ros_axes]
        return np.swapaxes(turn, -1, -2) @ kept @ turn

    def _to_parent_axes(self, x: Array) -> Array:
        """The (6, dim) matrix that takes a step to an error on the parent's fixed axes."""
        rotation, axes = self.rotation(x), self.axes
        turn = np.zeros((*x.shape[:-1], 6, self.dim))
        turn[..., :axes, :axes] = rotation
        turn[..., 6 - (self.dim - axes) :, axes:] = rotation if axes == 3 else 1.0
        return turn

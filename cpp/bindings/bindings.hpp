// What the binding files share: array types, shape checks and the registration of each topic.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <vector>

#include "core/bits/bit_matrix.hpp"
#include "core/infra/scheduler.hpp"
#include "core/pairwise/pairing.hpp"

namespace walshkde {

namespace py = pybind11;

// NumPy's ALIGNED flag. An array unpickled from a network buffer can start anywhere, and is copied.
constexpr int kAligned = 0x100;

template <class T>
using Array = py::array_t<T, py::array::c_style | kAligned>;
using Reals = Array<double>;
using Indices = Array<std::int64_t>;
using Words = Array<std::uint64_t>;

// Packed rows, with the array that owns them.
struct Bits {
  Bits(Words packed, std::size_t columns);
  Words words;
  BitView view;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class T>
std::size_t size_of(const Array<T>& array) {
  return static_cast<std::size_t>(array.size());
}

template <class T>
const T* sized(const Array<T>& array, std::size_t size) {
  require(size_of(array) == size, "An array has the wrong size.");
  return array.data();
}

template <class T>
const T* sized(const std::optional<Array<T>>& array, std::size_t size) {
  return array ? sized(*array, size) : nullptr;
}

inline const std::int64_t* within(const Indices& indices, std::int64_t low, std::size_t end) {
  require(
      std::all_of(indices.data(), indices.data() + indices.size(),
                  [&](std::int64_t i) { return i >= low && i < static_cast<std::int64_t>(end); }),
      "An index is out of range.");
  return indices.data();
}

template <class T, class... Sizes>
Array<T> empty(Sizes... sizes) {
  return Array<T>(std::vector<py::ssize_t>{static_cast<py::ssize_t>(sizes)...});
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

inline std::size_t cube_size(const Reals& cube) {
  const std::size_t size = size_of(cube);
  require(size > 0 && (size & (size - 1)) == 0, "A cube's size must be a power of two.");
  return size;
}

// The arrays behind a Pairing, in the order of its fields. Any tuple converts, named or not.
using PairingArrays =
    std::tuple<Reals, std::optional<Indices>, std::optional<Reals>, std::optional<Reals>>;

inline Pairing checked_pairing(const PairingArrays& arrays, std::size_t rows, std::size_t queries) {
  const auto& [log_weights, own_rows, log_kept_shares, coefficients] = arrays;
  require(own_rows.has_value() == log_kept_shares.has_value(), "Own rows need their kept shares.");
  return {sized(log_weights, rows), sized(own_rows, queries), sized(log_kept_shares, queries),
          sized(coefficients, queries)};
}

// Calls function(arguments...) without the GIL; the arguments are evaluated while it is held.
template <class Function, class... Arguments>
auto released(Function function, Arguments&&... arguments) {
  const py::gil_scoped_release release;
  return function(std::forward<Arguments>(arguments)...);
}

// A job that notices Ctrl-C and reports to `progress`, which must outlive it, unless that is None.
Job interruptible_job(std::size_t threads, py::handle progress);

void bind_runtime(py::module_& module);
void bind_bits(py::module_& module);
void bind_transform(py::module_& module);
void bind_pairwise(py::module_& module);
void bind_products(py::module_& module);
void bind_histograms(py::module_& module);
void bind_walsh(py::module_& module);
void bind_trees(py::module_& module);
void bind_levels(py::module_& module);
void bind_logistic(py::module_& module);
void bind_chain(py::module_& module);
void bind_text(py::module_& module);

}  // namespace walshkde

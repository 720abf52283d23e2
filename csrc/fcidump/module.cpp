// The extension _fcidump; _fcidump.pyi describes its functions.
#include <pybind11/stl.h>

#include <limits>
#include <memory>

#include "bindings/convert.hpp"
#include "fcidump/antisymmetrise.hpp"
#include "fcidump/lines.hpp"

namespace icipt2::fcidump {
namespace {

// An array that takes over the vector's memory.
template <class T>
py::array_t<T> to_array(std::vector<T>&& values) {
  auto owner = std::make_unique<std::vector<T>>(std::move(values));
  const py::capsule capsule(owner.get(), [](void* p) { delete static_cast<std::vector<T>*>(p); });
  const auto* vector = owner.release();
  return py::array_t<T>(vector->size(), vector->data(), capsule);
}

const Indices* view_indices(const Array<std::int16_t>& indices, const Array<Complex>& values) {
  require(indices.ndim() == 2 && indices.shape(0) == values.size() && indices.shape(1) == 4,
          "each value needs a row of four indices");
  return reinterpret_cast<const Indices*>(indices.data());
}

std::string printable(std::string_view text) {
  std::string shown(text.substr(0, 100));
  for (char& c : shown) c = c >= ' ' && c <= '~' ? c : '?';
  return shown.erase(0, shown.find_first_not_of(' '));
}

py::tuple parse(std::string_view text, std::uint32_t last_line, int norb) {
  std::vector<std::int16_t> indices;
  std::vector<Complex> values;
  std::vector<std::uint32_t> numbers;
  bool complex = false;
  for (py::gil_scoped_release released; !text.empty();) {
    const std::string_view current = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), current.size() + 1));
    ++last_line;
    Line line;
    try {
      if (!parse_line(current, norb, line)) continue;
    } catch (const std::invalid_argument& error) {
      throw std::invalid_argument("line " + std::to_string(last_line) + " ('" + printable(current) +
                                  "'): " + error.what());
    }
    for (const std::int16_t index : line.indices) indices.push_back(index - 1);
    values.push_back(line.value);
    numbers.push_back(last_line);
    complex |= line.complex;
  }
  return py::make_tuple(to_array(std::move(indices)).attr("reshape")(-1, 4),
                        to_array(std::move(values)), to_array(std::move(numbers)), complex,
                        last_line);
}

py::tuple antisymmetrise_list(int nspinor, const Array<std::int16_t>& indices,
                              const Array<Complex>& values, double mismatch) {
  const Indices* rows = view_indices(indices, values);
  require(values.size() <= std::numeric_limits<std::uint32_t>::max(), "too many integrals");
  require(nspinor >= 0 && nspinor < 1 << 15, "too many spinors");
  require(std::all_of(indices.data(), indices.data() + indices.size(),
                      [&](int index) { return index >= 0 && index < nspinor; }),
          "an index is out of range");
  const Team team = make_team(1);
  const auto count = static_cast<std::uint32_t>(values.size());
  Antisymmetrised result;
  {
    py::gil_scoped_release released;
    result = antisymmetrise(team, nspinor, rows, values.data(), count, mismatch);
  }
  return py::make_tuple(to_array(std::move(result.keys)), to_array(std::move(result.values)),
                        result.conflict);
}

py::bytes format(const Array<std::int16_t>& indices, const Array<Complex>& values,
                 bool parentheses) {
  const Indices* rows = view_indices(indices, values);
  std::string text;
  for (py::ssize_t k = 0; k < values.size(); ++k) {
    append_line(text, values.data()[k], rows[k], parentheses);
  }
  return text;
}

}  // namespace
}  // namespace icipt2::fcidump

PYBIND11_MODULE(MODULE_NAME, m) {
  using namespace icipt2::fcidump;
  m.def("parse", &parse);
  m.def("antisymmetrise", &antisymmetrise_list);
  m.def("format_lines", &format);
}

#include "core/backend/dispatch.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>

#include "simd/cpu.hpp"

namespace walshkde {
namespace {

struct Choice {
  const char* name;
  const Backend* functions;
};

constexpr Choice kChoices[] = {
    {"portable", &portable_backend},
#ifdef WALSHKDE_X86
    {"avx2", &avx2_backend},
    {"avx512", &avx512_backend},
#endif
};

std::atomic<const Choice*> active{kChoices};

}  // namespace

void select_isa(const std::string& name) {
  const auto supported = supported_isas();
  const std::string wanted = name.empty() ? supported.front() : name;
  if (std::find(supported.begin(), supported.end(), wanted) == supported.end()) {
    std::string message = "WALSHKDE_ISA is '" + name + "', but this CPU runs only:";
    for (const auto& option : supported) message += " " + option;
    throw std::runtime_error(message);
  }
  for (const Choice& choice : kChoices) {
    if (wanted == choice.name) active = &choice;
  }
}

std::string active_isa() { return active.load()->name; }

const Backend& backend() { return *active.load()->functions; }

}  // namespace walshkde

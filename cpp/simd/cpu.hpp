// Which instruction sets this CPU and operating system can run.
#pragma once

#include <string>
#include <vector>

namespace walshkde {

// Widest first; "portable" is always last.
std::vector<std::string> supported_isas();

}  // namespace walshkde

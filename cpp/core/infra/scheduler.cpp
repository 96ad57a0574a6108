#include "core/infra/scheduler.hpp"

#include <algorithm>
#include <chrono>
#include <utility>

#include "core/infra/buffer.hpp"
#include "core/infra/thread_pool.hpp"

namespace walshkde {
namespace {

// Several times the cost of starting a thread, so that a small call stays serial.
constexpr double kSerialCycles = 1e6;
// Short, so that the threads of a pass finish together.
constexpr double kRangeCycles = 2e5;
constexpr std::chrono::milliseconds kPollInterval{50};

struct Stopped : std::exception {};

std::size_t range_size(std::size_t items, double item_cost, double merge_cost) {
  item_cost = std::max(item_cost, 1.0);
  if (static_cast<double>(items) * item_cost <= kSerialCycles) return items + 1;
  return 1 + static_cast<std::size_t>(std::max(kRangeCycles, 20 * merge_cost) / item_cost);
}

}  // namespace

Team::Team(const Job& job, std::size_t items, double item_cost, double merge_cost)
    : job_(job),
      items_(items),
      range_size_(range_size(items, item_cost, merge_cost)),
      tasks_(divide_up(items, range_size_)) {}

void Team::attempt(const std::function<void()>& action) {
  try {
    action();
  } catch (...) {
    const std::scoped_lock lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    stopped_ = true;
    changed_.notify_all();
  }
}

void Team::run(const std::function<void(Worker&)>& work) {
  const std::size_t helpers = std::max<std::size_t>(std::min(job_.threads, tasks_), 1) - 1;
  Crew own;
  Crew& crew = job_.crew != nullptr && helpers > 0 ? *job_.crew : own;
  attempt([&] {
    crew.start(helpers, [&] {
      Worker helper(*this, false);
      attempt([&] { work(helper); });
      const std::scoped_lock lock(mutex_);
      ++finished_;
      changed_.notify_all();
    });
    Worker leader(*this, true);
    work(leader);
    linger([&] { return finished_ == helpers; });
    leader.wait_until([&] { return finished_ == helpers; });
  });
  crew.wait();
  if (failure_) std::rethrow_exception(failure_);
}

std::optional<Range> Team::Worker::next() {
  checkpoint();
  task_ = team_.next_task_++;
  if (task_ >= team_.tasks_) return std::nullopt;
  const std::size_t begin = task_ * team_.range_size_;
  return Range{begin, std::min(team_.items_, begin + team_.range_size_)};
}

void Team::Worker::checkpoint() {
  if (team_.stopped_) throw Stopped{};
  if (!leads_ || !team_.job_.poll) return;
  // For each thread and not each team, so that a run of short passes is polled too.
  thread_local std::chrono::steady_clock::time_point polled;
  const auto now = std::chrono::steady_clock::now();
  if (now - polled < kPollInterval) return;
  polled = now;
  team_.job_.poll(static_cast<double>(std::min(task_, team_.tasks_)) /
                  static_cast<double>(std::max<std::size_t>(team_.tasks_, 1)));
}

void Team::Worker::wait_until(const std::function<bool()>& ready) {
  for (bool done = false; !done; checkpoint()) {
    std::unique_lock lock(team_.mutex_);
    done = team_.changed_.wait_for(lock, kPollInterval, [&] { return team_.stopped_ || ready(); });
  }
}

void Team::Worker::in_order(std::function<void()> merge) {
  // Results that wait for their turn take memory, so no thread gets far ahead.
  wait_until([&] { return task_ < team_.merged_ + 2 * team_.job_.threads; });
  std::unique_lock lock(team_.mutex_);
  team_.merges_.emplace(task_, std::move(merge));
  while (auto due = team_.merges_.extract(team_.merged_)) {
    lock.unlock();
    due.mapped()();
    lock.lock();
    ++team_.merged_;
    team_.changed_.notify_all();
  }
}

void in_turn(const Job& job, std::size_t steps,
             const std::function<void(std::size_t, const Job&)>& step) {
  double done = 0;
  Crew crew;
  Job inner{job.threads, nullptr, &crew};
  if (job.poll)
    inner.poll = [&](double part) { job.poll((done + part) / static_cast<double>(steps)); };
  parallel_for(job.on_one_thread(), steps, kSerialCycles, [&](std::size_t number) {
    done = static_cast<double>(number);
    step(number, inner);
  });
}

}  // namespace walshkde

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

Scheduler::Scheduler(const Job& job, std::size_t items, double item_cost, double merge_cost)
    : job_(job),
      items_(items),
      range_size_(range_size(items, item_cost, merge_cost)),
      tasks_(divide_up(items, range_size_)) {}

void Scheduler::attempt(const std::function<void()>& action) {
  try {
    action();
  } catch (...) {
    const std::scoped_lock lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
    stopped_ = true;
    changed_.notify_all();
  }
}

void Scheduler::run(const std::function<void(Worker&)>& work) {
  const std::size_t extra_threads = std::max<std::size_t>(std::min(job_.threads, tasks_), 1) - 1;
  ThreadPool own;
  ThreadPool& pool = job_.pool != nullptr && extra_threads > 0 ? *job_.pool : own;
  attempt([&] {
    pool.start(extra_threads, [&] {
      Worker follower(*this, false);
      attempt([&] { work(follower); });
      const std::scoped_lock lock(mutex_);
      ++finished_;
      changed_.notify_all();
    });
    Worker leader(*this, true);
    work(leader);
    spin_wait([&] { return finished_ == extra_threads; });
    leader.wait_until([&] { return finished_ == extra_threads; });
  });
  pool.wait();
  if (failure_) std::rethrow_exception(failure_);
}

std::optional<Range> Scheduler::Worker::next() {
  checkpoint();
  task_ = scheduler_.next_task_++;
  if (task_ >= scheduler_.tasks_) return std::nullopt;
  const std::size_t begin = task_ * scheduler_.range_size_;
  return Range{begin, std::min(scheduler_.items_, begin + scheduler_.range_size_)};
}

void Scheduler::Worker::checkpoint() {
  if (scheduler_.stopped_) throw Stopped{};
  if (!leads_ || !scheduler_.job_.poll) return;
  // For each thread and not each scheduler, so that a run of short passes is polled too.
  thread_local std::chrono::steady_clock::time_point polled;
  const auto now = std::chrono::steady_clock::now();
  if (now - polled < kPollInterval) return;
  polled = now;
  scheduler_.job_.poll(static_cast<double>(std::min(task_, scheduler_.tasks_)) /
                       static_cast<double>(std::max<std::size_t>(scheduler_.tasks_, 1)));
}

void Scheduler::Worker::wait_until(const std::function<bool()>& ready) {
  for (bool done = false; !done; checkpoint()) {
    std::unique_lock lock(scheduler_.mutex_);
    done = scheduler_.changed_.wait_for(lock, kPollInterval,
                                        [&] { return scheduler_.stopped_ || ready(); });
  }
}

void Scheduler::Worker::in_order(std::function<void()> merge) {
  // Results that wait for their turn take memory, so no thread gets far ahead.
  wait_until([&] { return task_ < scheduler_.merged_ + 2 * scheduler_.job_.threads; });
  std::unique_lock lock(scheduler_.mutex_);
  scheduler_.merges_.emplace(task_, std::move(merge));
  while (auto due = scheduler_.merges_.extract(scheduler_.merged_)) {
    lock.unlock();
    due.mapped()();
    lock.lock();
    ++scheduler_.merged_;
    scheduler_.changed_.notify_all();
  }
}

void run_in_sequence(const Job& job, std::size_t steps,
                     const std::function<void(std::size_t, const Job&)>& step) {
  double done = 0;
  ThreadPool pool;
  Job inner{job.threads, nullptr, &pool};
  if (job.poll)
    inner.poll = [&](double part) { job.poll((done + part) / static_cast<double>(steps)); };
  parallel_for(job.on_one_thread(), steps, kSerialCycles, [&](std::size_t number) {
    done = static_cast<double>(number);
    step(number, inner);
  });
}

}  // namespace walshkde
